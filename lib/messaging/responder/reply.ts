import type { PayloadInit } from '../../frames/frame.js';
import { afterTick } from '../../protocol/scheduler.js';
import type { Stream } from '../../protocol/stream.js';
import { isRecord } from '../record.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import type { Wire } from '../wire/wire.js';

/** Puts a handler's values on a stream. Every method throws if a value or its metadata can't be encoded. */
export class Reply {
  /** For the next payload. */
  metadata: MetadataValues | undefined;
  /** An interceptor turns "no result" into one `undefined`. It is an item only if something other than the end follows. */
  private holdsUndefined = false;

  constructor(
    private readonly stream: Stream,
    private readonly wire: Wire,
    private readonly accept: readonly string[] | undefined,
  ) {}

  next(value: unknown): void {
    if (this.holdsUndefined) this.releaseUndefined();
    this.stream.sending.next(this.encode(value));
  }

  /** For values that an Observable pushes. */
  push(value: unknown): void {
    if (value !== undefined || this.metadata) return this.next(value);
    this.releaseUndefined();
    this.holdsUndefined = true;
    afterTick(() => this.releaseUndefined());
  }

  /** The only value, or none. */
  last(value: unknown): void {
    if (value === undefined) this.complete();
    else this.stream.sending.last(this.encode(value));
  }

  complete(): void {
    this.holdsUndefined = false;
    this.stream.sending.complete(this.metadata && this.wire.encodeMetadata({ values: this.metadata }));
  }

  releaseUndefined(): void {
    if (!this.holdsUndefined) return;
    this.holdsUndefined = false;
    this.stream.sending.next({ data: undefined, metadata: undefined });
  }

  private encode(value: unknown): PayloadInit {
    let { metadata } = this;
    let mimeType: string | undefined;
    this.metadata = undefined;
    if (isRecord(value)) {
      if (value.options.metadata) metadata = { ...metadata, ...value.options.metadata };
      mimeType = value.options.mimeType;
      value = value.data;
    }
    if (this.accept) mimeType ??= this.wire.choose(this.accept, value);
    return this.wire.encodeItem(value, metadata, mimeType);
  }
}
