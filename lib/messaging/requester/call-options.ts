import { quote } from '../../frames/quote.js';
import type { Settings } from '../../protocol/settings.js';
import { must } from '../options/check.js';
import type { CallOptions } from '../record.js';

const KNOWN: Readonly<Record<keyof CallOptions, 1>> = {
  accept: 1,
  after: 1,
  as: 1,
  auth: 1,
  cursor: 1,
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
/** Data that is passed as options by mistake may have any number of names. */
const MAX_UNKNOWN = 16;

const told = new WeakMap<object, Set<string>>();

/** Logs each misspelt option once. It can't be an error, since programs that pass one have to keep working. */
export function warnOfUnknown(options: CallOptions, logger: Settings['logger']): void {
  for (const name in options) {
    if (name in KNOWN) continue;
    const names = told.get(logger) ?? new Set();
    if (names.has(name) || names.size === MAX_UNKNOWN) continue;
    told.set(logger, names.add(name));
    logger.warnNow(
      `The call option ${quote(name)} is unknown, and was ignored. Known are: ${Object.keys(KNOWN).join(', ')}.`,
    );
  }
}

const aParent = must("a handler's RSocketContext", (parent) => typeof Object(parent).getDeadline === 'function');

/** Throws, because the deadline that a wrong one stands for would be lost. */
export function checkParent({ parent }: CallOptions): void {
  if (parent !== undefined) aParent(parent, 'parent');
}

/** Why no request can be made with these options, if none can. */
export function findFault(options: CallOptions, takesCursors: boolean): string | undefined {
  const { prefetch = 1, after, resubscribe } = options;
  if (!((options.timeoutMs ?? 0) >= 0)) return 'timeoutMs must be 0 or more.';
  if (!(prefetch >= 1 && Math.floor(prefetch) === prefetch)) return 'prefetch must be a whole number from 1.';
  return (after || resubscribe) && !takesCursors
    ? 'Only a stream takes after and resubscribe, and not from an interceptor.'
    : undefined;
}
