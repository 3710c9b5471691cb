import { quote } from '../../frames/quote.js';
import type { Settings } from '../../protocol/settings.js';

const ADVICE = {
  text:
    'got bytes that were taken for text, but are also an encoded value, as a Java number, enum or Duration would be. ' +
    "Say which with as: 'value' or as: 'text', in @RouteOptions or on the call.",
  rounded: "got an integer over 2^53, which was rounded. Set the option largeIntegers to 'bigint' or 'string'.",
};

export type Doubt = keyof typeof ADVICE;

const MAX_ROUTES = 256;

/** Says once for each route that a value from another library may not be what was sent. */
export class Doubts {
  private readonly told = new Set<string>();

  constructor(private readonly logger: Settings['logger']) {}

  raise(doubt: Doubt, route: string): void {
    // A caller knows no pattern, and its routes may hold ids.
    const key = doubt + route.replace(/\.\d+(?=\.|$)/g, '.');
    if (this.told.has(key)) return;
    const message = `Route ${quote(route)} ${ADVICE[doubt]}`;
    if (this.told.size === MAX_ROUTES) return this.logger.warn(message);
    this.told.add(key);
    this.logger.warnNow(message);
  }
}
