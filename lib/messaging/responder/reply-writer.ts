import type { PayloadInit } from '../../frames/frame.js';
import type { RSocketError } from '../../protocol/errors.js';
import { afterTick } from '../../protocol/scheduler.js';
import type { Stream } from '../../protocol/stream/stream.js';
import { BoundedCache } from '../bounded-cache.js';
import { type CallOptions, isRecord, type SharedReply } from '../record.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import type { Wire } from '../wire/wire.js';
import type { ReplyCursors } from './reply-cursors.js';

/** How a value is sent: as an item that was pulled or pushed, or as the only one, which may be none. */
export type Sending = 'pulled' | 'pushed' | 'last';

/** Puts a handler's values on a stream. */
export class ReplyWriter {
  cursors: ReplyCursors | undefined;
  /** For the next payload. */
  private metadata: MetadataValues | undefined;
  /** For every item that has none of its own. */
  private mimeType: string | undefined;
  /** What decides the payload of a shared reply. */
  private kind: string | undefined;
  /** An interceptor turns "no result" into one `undefined`. It is an item only if something other than the end follows. */
  private holdsUndefined = false;

  constructor(
    private readonly stream: Stream,
    private readonly wire: Wire,
    private readonly pattern: string,
    private readonly accept: readonly string[] | undefined,
    /** For every item that does not say. */
    private encodeStrings: boolean | undefined,
  ) {}

  addMetadata(metadata: MetadataValues): void {
    this.metadata = { ...this.metadata, ...metadata };
  }

  takeMetadata(): MetadataValues | undefined {
    const { metadata } = this;
    this.metadata = undefined;
    return metadata;
  }

  /** Takes the options of a record around a whole source. Its metadata goes with the first item. */
  adopt({ metadata, mimeType, encodeStrings }: CallOptions): void {
    if (metadata) this.addMetadata(metadata);
    this.mimeType = mimeType;
    if (encodeStrings !== undefined) this.encodeStrings = encodeStrings;
  }

  /** Throws if the value or its metadata can't be encoded. */
  write(value: unknown, how: Sending): void {
    const { sending } = this.stream;
    if (this.cursors?.admits(cursorOf(value), value !== undefined) === false) return;
    if (how === 'last' && value === undefined) {
      this.holdsUndefined = false;
      return sending.complete(this.metadata && this.wire.encodeMetadata({ values: this.metadata }));
    }
    if (this.holdsUndefined) this.releaseUndefined();
    if (how === 'last') return sending.last(this.encode(value));
    if (how === 'pulled' || value !== undefined || this.metadata) return sending.next(this.encode(value));
    this.holdsUndefined = true;
    afterTick(() => this.releaseUndefined());
  }

  writePosition(cursor: string): void {
    this.releaseUndefined();
    this.stream.sending.next({ data: undefined, metadata: this.wire.encodeMetadata({ cursor }) });
  }

  error(error: RSocketError): void {
    this.releaseUndefined();
    this.stream.sending.error(error);
  }

  private releaseUndefined(): void {
    if (!this.holdsUndefined) return;
    this.holdsUndefined = false;
    this.stream.sending.next({ data: undefined, metadata: undefined });
  }

  private encode(value: unknown): PayloadInit {
    let { mimeType, encodeStrings } = this;
    let metadata = this.takeMetadata();
    let cursor: string | undefined;
    if (isRecord(value)) {
      if (value.shared && !metadata && !mimeType) return this.encodeShared(value.shared);
      cursor = value.options.cursor;
      if (value.options.metadata) metadata = { ...metadata, ...value.options.metadata };
      mimeType = value.options.mimeType ?? mimeType;
      encodeStrings = value.options.encodeStrings ?? encodeStrings;
      value = value.data;
    }
    if (this.accept) mimeType ??= this.wire.choose(this.accept, value);
    return this.wire.encodeItem(this.pattern, value, metadata, mimeType, encodeStrings, cursor);
  }

  private encodeShared(shared: SharedReply): PayloadInit {
    const { wire, accept, encodeStrings } = this;
    return shared.encodeFor((this.kind ??= intern(JSON.stringify([wire.kind, encodeStrings, accept]))), (data) =>
      wire.encodeItem(this.pattern, data, undefined, accept && wire.choose(accept, data), encodeStrings, shared.cursor),
    );
  }
}

const kinds = new BoundedCache<string, string>(64);

/** Equal strings are compared quickest when they are the same one. */
function intern(kind: string): string {
  if (!kinds.get(kind)) kinds.set(kind, kind);
  return kinds.get(kind)!;
}

function cursorOf(value: unknown): string | undefined {
  return isRecord(value) ? (value.shared ?? value.options).cursor : undefined;
}
