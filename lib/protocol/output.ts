import { ByteWriter } from '../frames/byte-writer.js';
import { NO_BYTES } from '../frames/bytes.js';
import { encodeFrame, writePayloadFrame } from '../frames/encode-frame.js';
import { fragment } from '../frames/fragment.js';
import {
  Flag,
  type Frame,
  FrameType,
  LENGTH_BYTES,
  MAX_FRAME_BYTES,
  type PayloadFrame,
  type PayloadFrameType,
  type PayloadInit,
} from '../frames/frame.js';
import { utf8Length } from '../frames/utf8.js';
import type { Link } from './link.js';
import type { ResumeBuffer } from './resume-buffer.js';
import { afterTick, nextTurn } from './scheduler.js';

/** A stream that waits for room to write. */
export interface Writer {
  onWritable(): void;
}

/** A batch is written out when it reaches this size, so that the peer can start on it. */
const BATCH_BYTES = 32 * 1024;
/** Or this many requests and last replies. In one batch, all the calls in flight would keep only one end busy at a time. */
const BATCH_CALLS = 64;
/** A frame that may be larger than this gets memory of its own. */
const INLINE_BYTES = 48 * 1024;
/** Producers that can wait get this much between two visits to the event loop. */
const TURN_BYTES = 256 * 1024;
/** Prefix, header, credit and metadata length. */
const MAX_OVERHEAD_BYTES = 16;
/** Spring's WebSocket endpoint takes no more than 65,536 bytes at once by default. */
const MESSAGE_FRAME_BYTES = 65_000;

// All connections encode into one buffer, so an idle one holds none. It is copied out when it changes hands.
const batch = new ByteWriter(BATCH_BYTES + INLINE_BYTES);
const shared: { owner?: Output } = {};

/** Turns a connection's frames into few, large writes, and tells producers when to wait. */
export class Output {
  link: Link | undefined;
  /** Bytes of frames without a payload since the backlog was last empty: what a peer can provoke without limit. */
  controlBytes = 0;
  private maxFrameBytes: number = MAX_FRAME_BYTES;
  private batchFrames = 0;
  private batchCalls = 0;
  private turnBytes = 0;
  private flushIsDue = false;
  private waiting: Set<Writer> | undefined;

  constructor(
    private readonly fragmentBytes: number | undefined,
    readonly resumeBuffer: ResumeBuffer | undefined,
    private readonly observer: { onFlushed(): void },
  ) {}

  /** Whether the link, and the resume buffer, have room. */
  get hasRoom(): boolean {
    const { link, resumeBuffer } = this;
    return link !== undefined && !link.blocked && (!resumeBuffer || resumeBuffer.bytes < resumeBuffer.capacity);
  }

  /** Whether a producer that can wait should go on. */
  get writable(): boolean {
    return this.turnBytes < TURN_BYTES && this.hasRoom;
  }

  /** Bytes that were written although there was no room. */
  get backlog(): number {
    const { link, resumeBuffer } = this;
    return Math.max(link?.backlog ?? 0, resumeBuffer ? resumeBuffer.bytes - resumeBuffer.capacity : 0);
  }

  attach(link: Link | undefined): void {
    this.seal();
    this.link = link;
    if (link)
      this.maxFrameBytes = this.fragmentBytes ?? (link.transport.framed ? MESSAGE_FRAME_BYTES : MAX_FRAME_BYTES);
  }

  /** Whether a payload is sure to go out as one frame. */
  fits({ data, metadata }: PayloadInit): boolean {
    return worstSize(data ?? NO_BYTES, metadata) <= this.maxFrameBytes;
  }

  writePayload(type: PayloadFrameType, flags: number, streamId: number, requestN: number, payload: PayloadInit): void {
    const { data = NO_BYTES, metadata } = payload;
    const size = worstSize(data, metadata);
    const isCall = type === FrameType.PAYLOAD ? (flags & Flag.COMPLETE) !== 0 : type !== FrameType.REQUEST_FNF;
    if (size <= INLINE_BYTES && size <= this.maxFrameBytes) {
      writePayloadFrame(this.claim(), type, flags, streamId, requestN, metadata, data);
      this.batchFrames++;
      if (batch.length >= BATCH_BYTES || (isCall && ++this.batchCalls >= BATCH_CALLS)) this.flush();
      return;
    }
    // A copy halves the rate of large payloads. Items and events get one all the same: their producers reuse arrays.
    const mayLend = typeof data === 'string' || (isCall && type !== FrameType.REQUEST_CHANNEL);
    const bytes = typeof data === 'string' ? new ByteWriter(utf8Length(data)).append(data).view() : data;
    for (const part of fragment({ type, flags, streamId, requestN, metadata, data: bytes }, this.maxFrameBytes)) {
      this.writePart(part, mayLend && !this.resumeBuffer && this.link?.takesPartialFrames === true);
    }
    this.flush();
  }

  /** Writes a frame that has no payload to fragment. */
  writeFrame(frame: Frame): void {
    const encoded = encodeFrame(frame);
    this.controlBytes += encoded.length;
    const counted = frame.streamId !== 0;
    // Frames of stream 0 are never sent again, so they can't share a chunk with those that a resume buffer keeps.
    if (encoded.length > INLINE_BYTES || (this.resumeBuffer && !counted)) return this.append(encoded, counted ? 1 : 0);
    this.claim().append(encoded);
    this.batchFrames++;
    if (batch.length >= BATCH_BYTES) this.seal();
  }

  flush(): void {
    this.seal();
    this.link?.flush();
    if (!this.link?.backlog) this.controlBytes = 0;
    this.observer.onFlushed();
  }

  /** Moves this connection's frames out of the shared buffer, which brings the resume position up to date. */
  seal(): void {
    if (shared.owner !== this) return;
    shared.owner = undefined;
    const frames = this.batchFrames;
    this.batchFrames = this.batchCalls = 0;
    this.push(batch.take(), frames);
  }

  wait(writer: Writer): void {
    (this.waiting ??= new Set()).add(writer);
  }

  stopWaiting(writer: Writer): void {
    this.waiting?.delete(writer);
  }

  /** Serves waiting streams in turn. One that fills the link again goes to the back. */
  wake(): void {
    const waiting = this.waiting;
    if (!waiting) return;
    for (const writer of waiting) {
      if (!this.writable) return;
      waiting.delete(writer);
      writer.onWritable();
    }
  }

  /** @param lends Whether large data goes to the link as it is, behind a header of its own. */
  private writePart({ type, flags, streamId, requestN, metadata, data }: PayloadFrame, lends: boolean): void {
    if (worstSize(data, metadata) <= INLINE_BYTES) {
      writePayloadFrame(this.claim(), type, flags, streamId, requestN, metadata, data);
      this.batchFrames++;
      if (batch.length >= BATCH_BYTES) this.seal();
      return;
    }
    const copied = lends ? NO_BYTES : data;
    const writer = new ByteWriter(worstSize(copied, metadata));
    writePayloadFrame(writer, type, flags, streamId, requestN, metadata, copied);
    writer.endSection(LENGTH_BYTES, data.length - copied.length);
    this.append(writer.view(), 1);
    if (lends) this.append(data, 0);
  }

  private claim(): ByteWriter {
    if (shared.owner !== this) {
      shared.owner?.seal();
      shared.owner = this;
      this.flushSoon();
    }
    return batch;
  }

  private append(chunk: Uint8Array, countedFrames: number): void {
    this.seal();
    this.push(chunk, countedFrames);
    this.flushSoon();
  }

  private push(chunk: Uint8Array, countedFrames: number): void {
    if (countedFrames > 0) this.resumeBuffer?.add(chunk, countedFrames);
    this.link?.enqueue(chunk);
    if (this.turnBytes >= TURN_BYTES || (this.turnBytes += chunk.length) < TURN_BYTES) return;
    nextTurn(() => {
      this.turnBytes = 0;
      this.wake();
    });
  }

  private flushSoon(): void {
    if (this.flushIsDue) return;
    this.flushIsDue = true;
    afterTick(this.flushNow);
  }

  private readonly flushNow = (): void => {
    this.flushIsDue = false;
    this.flush();
  };
}

function worstSize(data: Uint8Array | string, metadata: Uint8Array | undefined): number {
  return MAX_OVERHEAD_BYTES + (metadata?.length ?? 0) + data.length * (typeof data === 'string' ? 3 : 1);
}
