import { quote } from '../../frames/quote.js';
import type { Settings } from '../../protocol/settings.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import { OnceWarning } from '../once-warning.js';
import { isObject, must } from '../options/check.js';
import type { CallOptions } from '../record.js';

/** `cursor` belongs to replies. */
const KNOWN: Readonly<Record<Exclude<keyof CallOptions, 'cursor'>, 1>> = {
  accept: 1,
  after: 1,
  as: 1,
  auth: 1,
  encodeStrings: 1,
  metadata: 1,
  mimeType: 1,
  params: 1,
  parent: 1,
  prefetch: 1,
  resubscribe: 1,
  retry: 1,
  signal: 1,
  timeoutMs: 1,
  type: 1,
};

const unknownOption = new OnceWarning();
const unfilledRoute = new OnceWarning();

/** @param mayBeOwn Whether interceptors may read options of the application's own. Then only near misses are logged. */
export function warnOfUnknown(
  options: CallOptions,
  interaction: Interaction,
  mayBeOwn: boolean,
  logger: Settings['logger'],
): void {
  for (const name in options) {
    // A reply may be passed on as the data of a call. On a stream, `after` was probably meant.
    if (name in KNOWN || (name === 'cursor' && interaction !== 'request-stream')) continue;
    const known = Object.keys(KNOWN);
    const start = name.slice(0, 4).toLowerCase();
    if (!mayBeOwn || name === 'cursor' || known.some((each) => each.startsWith(start)))
      unknownOption.log(logger, name, `The call option ${quote(name)} is unknown. Known are: ${known.join(', ')}.`);
  }
}

/** For a call without `params`. The text of an object pattern has braces too. */
export function warnOfVariables(route: string | undefined, logger: Settings['logger']): void {
  if (route && route.includes('{') && /^[^"]*\{(?!\})[^"{}]*\{?\}/.test(route))
    unfilledRoute.log(
      logger,
      route,
      `The route ${quote(route)} was sent as it is. Fill it in with params, in the call's options.`,
    );
}

const aParent = must("a handler's RSocketContext", (parent) => typeof Object(parent).getDeadline === 'function');

/** Throws, because the deadline that a wrong one stands for would be lost. */
export function checkParent({ parent }: CallOptions): void {
  if (parent !== undefined) aParent(parent, 'parent');
}

/** Why no request can be made with these options, if none can. */
export function findFault(options: CallOptions, takesCursors: boolean): string | undefined {
  const { prefetch = 1, after, resubscribe, signal, metadata } = options;
  if (metadata && !isObject(metadata)) return 'metadata must be a plain object.';
  if (signal && !signal.addEventListener) return "signal must be an AbortSignal, such as a controller's signal.";
  if (!((options.timeoutMs ?? 0) >= 0)) return 'timeoutMs must be 0 or more.';
  if (!(prefetch >= 1 && Math.floor(prefetch) === prefetch)) return 'prefetch must be a whole number from 1.';
  return (after || resubscribe) && !takesCursors ? 'Only a stream takes after and resubscribe.' : undefined;
}
