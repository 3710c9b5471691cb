import { quote } from '../../frames/quote.js';
import type { Settings } from '../../protocol/settings.js';

const ADVICE = {
  text:
    'got bytes that were taken for text, but are also an encoded value, as a Java number, enum or Duration would be. ' +
    "Say which with as: 'value' or as: 'text', in @RouteOptions or on the call.",
  rounded: "got an integer over 2^53, which was rounded. Set the option largeIntegers to 'bigint' or 'string'.",
};

type Kind = keyof typeof ADVICE;

/**
 * Warns that a value from another library may not be what was sent.
 *
 * Each kind of warning comes once for each Nest handler, and once for everything else that the client or server reads.
 * Routes are not counted, because a route may contain an id, and a caller doesn't know the pattern behind it.
 */
export class DecodeWarnings {
  private readonly kindsByReader = new WeakMap<object, Set<Kind>>();

  constructor(private readonly logger: Settings['logger']) {}

  /** @param handler An object that stands for the handler which gets the value, if there is one. */
  warnOnce(kind: Kind, route: string, handler: object = this): void {
    const kinds = this.kindsByReader.get(handler) ?? new Set();
    if (kinds.has(kind)) return;
    this.kindsByReader.set(handler, kinds.add(kind));
    const scope = handler === this ? ' Other routes are not reported.' : '';
    this.logger.warnNow(`Route ${quote(route)} ${ADVICE[kind]}${scope}`);
  }
}
