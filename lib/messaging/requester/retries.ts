import { defer, type Observable, retry, tap, throwError, timer } from 'rxjs';
import { ErrorCode } from '../../protocol/errors.js';
import { backoffMs } from '../../protocol/scheduler.js';
import { aDuration, aString, aWhole, type Check, listOf, must, type Shape, shaped, typeOr } from '../options/check.js';
import type { CallOptions, RetryOptions } from '../record.js';
import { expandRoute } from '../routing/expand-route.js';
import { RouteTable } from '../routing/route-table.js';
import type { ClientInterceptor } from './interceptor.js';

export interface RouteRetry extends RetryOptions {
  /** Routes or patterns, as handlers have them. */
  routes: readonly string[];
}

/** What retries need to know of the client or peer that makes the call. */
interface RetryingCaller {
  readonly isClosing: boolean;
  readonly timeoutMs: number | undefined;
}

const RETRY: Shape<RetryOptions> = {
  attempts: aWhole(1, 100),
  codes: listOf(must('a number, such as ErrorCode.REJECTED', (code) => code === Number(code) >>> 0)),
  minDelayMs: aDuration,
  maxDelayMs: aDuration,
};
const aRouteRetry = shaped<RouteRetry>({ ...RETRY, routes: listOf(aString) }, 'routes');
export const someRouteRetries: Check = (given, path) => {
  must('an object with the routes that may run twice', (rules) => typeof rules === 'object')(given, path);
  (Array.isArray(given) ? listOf(aRouteRetry) : aRouteRetry)(given, path);
};
export const aRetry: Check = typeOr('boolean', shaped(RETRY));

const DEFAULT_CODES: readonly number[] = [ErrorCode.CONNECTION_ERROR, ErrorCode.REJECTED];
/** The budget: so many retries at once, and then one for every fifth call and a few each second. */
const MAX_TOKENS = 50;
const TOKENS_A_CALL = 0.2;
const TOKENS_A_MS = 0.005;

/** Which of a client's calls are tried again, and the budget that keeps those retries from becoming a storm. */
export class Retries {
  private readonly routes = new RouteTable<RetryOptions>();
  private tokens = MAX_TOKENS;
  private countedAt = 0;

  constructor(rules: RouteRetry | readonly RouteRetry[] = []) {
    for (const rule of [rules].flat()) for (const route of rule.routes) this.routes.add(route, rule);
  }

  get hasRules(): boolean {
    return this.routes.size > 0;
  }

  /** How a call is tried again, if it is. */
  policyFor(route: string, options: CallOptions | undefined): RetryOptions | undefined {
    const own = options?.retry;
    if (own === false || typeof own === 'object') return own || undefined;
    const rule = this.hasRules ? this.routes.match(expanded(route, options))?.value : undefined;
    return rule ?? (own && {});
  }

  /** The innermost interceptor of a call that has this policy. */
  interceptorFor(policy: RetryOptions, caller: RetryingCaller, startedAt: number): ClientInterceptor {
    const { attempts = 3, codes = DEFAULT_CODES, minDelayMs = 100, maxDelayMs = Math.max(2000, minDelayMs) } = policy;
    return (call, next) => {
      let hasItem = false;
      this.tokens += TOKENS_A_CALL;
      const delay = (error: { errorCode?: number } | undefined, count: number): Observable<unknown> => {
        const ms = backoffMs(count - 1, minDelayMs, maxDelayMs);
        const isAllowed = !hasItem && !caller.isClosing && codes.includes(error?.errorCode ?? -1);
        const isInTime = ms < timeLeft(call, caller, startedAt);
        return isAllowed && isInTime && this.spend() ? timer(ms) : throwError(() => error);
      };
      return defer(() => next(call)).pipe(
        tap(() => (hasItem = true)),
        retry({ count: attempts - 1, delay }),
      );
    };
  }

  private spend(): boolean {
    const now = performance.now();
    this.tokens = Math.min(MAX_TOKENS, this.tokens + (now - this.countedAt) * TOKENS_A_MS);
    this.countedAt = now;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }
}

function timeLeft({ timeoutMs, parent }: CallOptions, caller: RetryingCaller, startedAt: number): number {
  return Math.min(
    startedAt + (Number(timeoutMs ?? caller.timeoutMs) || Infinity) - performance.now(),
    (parent?.getDeadline() ?? Infinity) - Date.now(),
  );
}

/** The call itself reports parameters that don't fit. */
function expanded(route: string, options: CallOptions | undefined): string {
  try {
    return options?.params ? expandRoute(route, options.params) : route;
  } catch {
    return route;
  }
}
