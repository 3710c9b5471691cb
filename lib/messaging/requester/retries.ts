import { defer, Observable, retry, tap, throwError } from 'rxjs';
import { ErrorCode } from '../../protocol/errors.js';
import { backoffMs } from '../../protocol/scheduler.js';
import { aDuration, aString, aWhole, type Check, listOf, must, type Shape, shaped, typeOr } from '../options/check.js';
import type { CallOptions, RetryOptions } from '../record.js';
import { expandRoute } from '../routing/expand-route.js';
import { RouteTable } from '../routing/route-table.js';
import { STARTED_AT, type TimedOptions } from './call-deadline.js';
import type { Caller } from './caller.js';
import type { ClientInterceptor, InterceptedCall } from './interceptor.js';

export interface RouteRetry extends RetryOptions {
  /** Routes or patterns, as handlers have them. */
  routes: readonly string[];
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
const aRetry = typeOr('boolean', shaped(RETRY));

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

  constructor(
    private readonly caller: Caller,
    rules: RouteRetry | readonly RouteRetry[] = [],
  ) {
    for (const rule of [rules].flat()) for (const route of rule.routes) this.routes.add(route, rule);
  }

  /** The last interceptor of a call that may be tried again. Throws if its option is wrong. */
  interceptorFor(route: string, options: CallOptions | undefined): ClientInterceptor | undefined {
    const own = options?.retry;
    if (own !== undefined) aRetry(own, 'retry');
    if (own === false) return undefined;
    const policy = typeof own === 'object' ? own : (this.ruleFor(route, options) ?? (own && {}));
    return policy && ((call, next) => this.retrying(call, () => next(call), policy));
  }

  private ruleFor(route: string, options: CallOptions | undefined): RetryOptions | undefined {
    return this.routes.size > 0 ? this.routes.match(expanded(route, options))?.value : undefined;
  }

  private retrying(call: InterceptedCall, send: () => Observable<unknown>, policy: RetryOptions): unknown {
    const { attempts = 3, codes = DEFAULT_CODES, minDelayMs = 100, maxDelayMs = Math.max(2000, minDelayMs) } = policy;
    const { closings } = this.caller;
    let hasItem = false;
    this.tokens += TOKENS_A_CALL;
    const delay = (error: { errorCode?: number } | undefined, count: number): Observable<unknown> => {
      const ms = backoffMs(count - 1, minDelayMs, maxDelayMs);
      const isAllowed = !hasItem && this.caller.closings === closings && codes.includes(error?.errorCode ?? -1);
      return isAllowed && ms < this.timeLeft(call) && this.spend() ? this.pause(ms) : throwError(() => error);
    };
    return defer(send).pipe(
      tap(() => (hasItem = true)),
      retry({ count: attempts - 1, delay }),
    );
  }

  private pause(ms: number): Observable<void> {
    const { caller } = this;
    return new Observable((subscriber) => {
      const timer = setTimeout(() => subscriber.next(), ms);
      subscriber.add(caller.holdOpen((error) => subscriber.error(caller.config.toUserError(error))));
      return () => clearTimeout(timer);
    });
  }

  private timeLeft({ timeoutMs = this.caller.timeoutMs, parent, [STARTED_AT]: startedAt }: TimedOptions): number {
    return Math.min(
      startedAt! + (Number(timeoutMs) || Infinity) - performance.now(),
      (parent?.getDeadline() ?? Infinity) - Date.now(),
    );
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

/** The call itself reports parameters that don't fit. */
function expanded(route: string, options: CallOptions | undefined): string {
  try {
    return options?.params ? expandRoute(route, options.params) : route;
  } catch {
    return route;
  }
}
