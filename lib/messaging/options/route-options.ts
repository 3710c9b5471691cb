import type { BufferOptions } from '../../protocol/memory/send-buffer.js';
import type { ReadAs } from '../codecs/values.js';
import { aBoolean, anything, aWhole, oneOf, type Shape } from './check.js';

export interface HandlerOptions extends BufferOptions {
  /** How many calls of this route run at once on a connection. 1 runs them in order. Default: no bound. */
  concurrency?: number;
  /** How many more may wait for their turn. Further calls are REJECTED, and events logged and dropped. Default: as many as memory allows, or 1,024 from other libraries. */
  maxQueued?: number;
  /** How many of a channel's items the requester may send ahead of the handler. Default: adapted to their size and pace. */
  prefetch?: number;
  /** Takes the data, or a channel's items, exactly as they were sent instead of decoding them. `'value'` always decodes. */
  as?: ReadAs;
  /** Whether replies that are strings are encoded for other libraries, as an enum or a UUID needs. Default: the end's option. */
  encodeStrings?: boolean;
  /** Passed to the codec that decodes the data or the items. Default: the declared class of the payload parameter. */
  type?: unknown;
}

export const ROUTE_SETTINGS: Shape<HandlerOptions> = {
  concurrency: aWhole(1),
  maxQueued: aWhole(0),
  overflow: oneOf('error', 'drop-oldest', 'drop-newest', 'latest'),
  bufferBytes: aWhole(0),
  prefetch: aWhole(1, 0x7ffffffe),
  as: oneOf('text', 'bytes', 'value'),
  encodeStrings: aBoolean,
  type: anything,
};
