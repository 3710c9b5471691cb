import { inspect } from 'node:util';
import { isBytes } from '../frames/bytes.js';
import type { PayloadInit } from '../frames/frame.js';
import { type CallOptions, RSocketRecord, type SharedReply } from '../messaging/record.js';
import { toValue } from './content.js';
import type { Position } from './position.js';
import type { Content, Entry } from './store.js';

/** Peers choose their MIME types, so there is no end to the kinds of connection. */
const MAX_KINDS = 4;
const OVERHEAD_BYTES = 1024;

/** An entry of a log, as all the readers of a process share it. */
export class Item implements SharedReply {
  readonly position: Position;
  readonly previous: Position;
  readonly content: Content;
  readonly cursor: string | undefined;
  private twin: Item | undefined;
  private readonly payloads = new Map<string, PayloadInit>();

  constructor({ position, previous, content }: Entry, cursorPrefix: string | undefined) {
    this.position = position;
    this.previous = previous;
    this.content = content;
    this.cursor = cursorPrefix && cursorPrefix + position;
  }

  /** The same item as volatile readers share it. */
  get withoutCursor(): Item {
    return (this.twin ??= new Item(this, undefined));
  }

  /** With its content and a payload or two. */
  get footprint(): number {
    return OVERHEAD_BYTES + 3 * this.content.length;
  }

  toRecord(data: unknown): RSocketRecord {
    return new RSocketRecord(data, this.cursor ? { cursor: this.cursor } : {});
  }

  encodeFor(kind: string, encode: (data: unknown) => PayloadInit): PayloadInit {
    let payload = this.payloads.get(kind);
    if (payload) return payload;
    const { data = '', metadata } = encode(toValue(this.content));
    payload = { data: ownBytes(data), metadata: metadata && ownBytes(metadata) };
    if (this.payloads.size < MAX_KINDS) this.payloads.set(kind, payload);
    return payload;
  }
}

/** What an encoder gives may be a part of a larger buffer, or text that each reader would turn into bytes again. */
function ownBytes(content: Uint8Array | string): Uint8Array {
  return new Uint8Array(isBytes(content) ? content : Buffer.from(content));
}

/** An item for one reader. Its data is decoded only if somebody looks at it, and is then that reader's to change. */
export class ItemRecord {
  /** Until then. */
  shared: Item | undefined;
  #record: RSocketRecord | undefined;

  constructor(item: Item) {
    this.shared = item;
  }

  get data(): unknown {
    return this.toJSON().data;
  }

  get options(): CallOptions {
    return this.toJSON().options;
  }

  toJSON(): RSocketRecord {
    const { shared } = this;
    this.shared = undefined;
    return (this.#record ??= shared!.toRecord(toValue(shared!.content)));
  }

  [inspect.custom](): RSocketRecord {
    return this.toJSON();
  }
}

// The constructor of a superclass would need the data at once.
Object.setPrototypeOf(ItemRecord.prototype, RSocketRecord.prototype);
