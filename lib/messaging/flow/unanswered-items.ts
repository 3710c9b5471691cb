import { NO_PLACE } from '../cursors.js';
import type { CallOptions } from '../record.js';

/**
 * Remembers the objects for which an interceptor has given no value. It may have dropped them, or it may have kept
 * them back, as `bufferCount` does. If one comes out later, it must not pass for a value of the item that is inside then.
 */
export class UnansweredItems {
  private readonly options = new WeakMap<object, CallOptions>();

  add(value: unknown, options: CallOptions): void {
    if (typeof value === 'object' && value !== null) this.options.set(value, options);
  }

  /**
   * The options for a value that was kept back, or `undefined` for any other value. One of the remembered objects keeps
   * its metadata, and a list that ends in one gets none. Neither gets a cursor, since other items may still be inside.
   * @param present The data of the item that is inside now.
   */
  optionsFor(value: unknown, present: unknown): CallOptions | undefined {
    if (value === present) return undefined;
    const own = this.options.get(value as object);
    const last = own ?? (Array.isArray(value) && !value.includes(present) && this.options.get(value.at(-1) as object));
    if (!last) return undefined;
    return last.cursor === undefined ? { ...own } : { ...own, cursor: NO_PLACE };
  }
}
