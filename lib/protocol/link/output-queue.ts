import { ByteWriter } from '../../frames/byte-writer.js';
import { isBytes, NO_BYTES } from '../../frames/bytes.js';
import { encodeFrame, writePayloadFrame } from '../../frames/encode-frame.js';
import { fragment } from '../../frames/fragment.js';
import {
  Flag,
  type Frame,
  FrameType,
  type PayloadFrame,
  type PayloadFrameType,
  type PayloadInit,
} from '../../frames/frame.js';
import { utf8Length } from '../../frames/utf8.js';
import { fitError, type RSocketError } from '../errors.js';
import type { ResumeBuffer } from '../memory/resume-buffer.js';
import { afterTick, nextTurn } from '../scheduler.js';
import { costOfFrame, type SizeFlag } from '../window/window-frames.js';
import type { EventTicket } from './event-ticket.js';
import { batch, BATCH_BYTES, SMALL_BYTES } from './frame-batch.js';
import { type Charge, MAX_OVERHEAD_BYTES, type OrderKey } from './lanes.js';
import { OutputScheduler, RequestOrder } from './output-scheduler.js';
import type { Chunk } from './small-frames.js';
import { WaitingWriters, type Writer } from './waiting-writers.js';

/** With so many requests and last replies a batch goes out. Else the calls in flight would keep one end busy at a time. */
const BATCH_CALLS = 64;
/** A batch of this size is worth a write of its own, and its copy would be a buffer for the collector to track. */
const LENT_BYTES = 2048;
/** Producers that can wait get this much between two visits to the event loop. */
const TURN_BYTES = 256 * 1024;
/** The order of events and metadata pushes. No route is empty. */
const EVENTS: OrderKey = '';
/** That of all requests, for a peer that needs it. */
const REQUESTS: OrderKey = -1;

/** Encodes a connection's frames into few, large chunks, and tells producers when to wait. */
export class OutputQueue extends OutputScheduler {
  /** Events, and uploads that no reply will follow. */
  eventsWritten = 0;
  /** How many of those the peer has shown to have read, by answering a later call. */
  eventsProven = 0;
  private turnBytes = 0;
  private flushIsDue = false;
  private waiting: WaitingWriters | undefined;

  /** How many events are sure to reach the peer before a request that is written now. */
  get eventsAhead(): number {
    return this.lanes ? this.eventsSent : this.eventsWritten;
  }

  /** Whether a producer that can wait should go on. */
  get writable(): boolean {
    return this.turnBytes < TURN_BYTES && this.hasRoom;
  }

  /** Whether a stream's item could go out at once, or at least get a lane. */
  hasRoomFor(streamId: number, isLarge: boolean): boolean {
    return this.hasRoom && (!this.lanes || (!this.lanes.has(streamId) && (!isLarge || this.hasLane)));
  }

  /** Whether something of the stream waits in a lane. */
  isQueued(streamId: number): boolean {
    return this.lanes?.has(streamId) === true;
  }

  /** Whether a payload is sure to go out as one frame, where the peer may be another library. */
  fits({ data, metadata }: PayloadInit): boolean {
    return worstSize(data ?? NO_BYTES, metadata) <= this.maxFrameBytes;
  }

  /** What a request shares with those that it must not overtake. */
  orderKeysOf(isEvent: boolean, route: string | undefined): OrderKey[] {
    const keys: OrderKey[] = isEvent ? [EVENTS] : [];
    const { order } = this.peer;
    if (order === RequestOrder.ALL) keys.push(REQUESTS);
    else if (route) keys.push(order === RequestOrder.ROUTE ? route : `${route.split('.', 1)[0]}.`);
    return keys;
  }

  /** @param route Of a request. It does not overtake a large one to the same route. */
  writePayload(
    type: PayloadFrameType,
    flags: number,
    streamId: number,
    requestN: number,
    payload: PayloadInit,
    route?: string,
  ): void {
    const { data = NO_BYTES, metadata } = payload;
    const size = worstSize(data, metadata);
    const isEvent = type === FrameType.REQUEST_FNF;
    const isCall = type === FrameType.PAYLOAD ? (flags & Flag.COMPLETE) !== 0 : !isEvent;
    if (isEvent) this.eventsWritten++;
    if (size > SMALL_BYTES || size > this.maxFrameBytes || this.lanes) {
      const keys = type === FrameType.PAYLOAD ? [streamId] : [streamId, ...this.orderKeysOf(isEvent, route)];
      if (size > SMALL_BYTES || size > this.maxFrameBytes || keys.some((key) => this.lanes!.has(key))) {
        const bytes = isBytes(data) ? data : new ByteWriter(utf8Length(data)).append(data).view();
        // The producers of items and events reuse their arrays.
        const isOwn = bytes !== data || (isCall && type !== FrameType.REQUEST_CHANNEL);
        return this.writeAside({ type, flags, streamId, requestN, metadata, data: bytes }, keys, isOwn);
      }
    }
    writePayloadFrame(this.claim(), type, flags, streamId, requestN, metadata, data);
    batch.frames++;
    if (isEvent) batch.events++;
    // A peer can provoke an empty reply with each request.
    else if (data.length === 0 && type === FrameType.PAYLOAD) batch.controlBytes += size;
    if (batch.writer.length >= BATCH_BYTES || (isCall && ++batch.calls >= BATCH_CALLS)) this.flush();
  }

  /** Writes a frame that has no payload to fragment, in its turn. */
  writeFrame(frame: Frame): void {
    const bytes = encodeFrame(frame.type === FrameType.ERROR ? fitError(frame, this.maxFrameBytes) : frame);
    const { streamId } = frame;
    const keys = frame.type === FrameType.METADATA_PUSH ? [EVENTS] : [streamId];
    this.writeChunk({ bytes, frames: streamId === 0 ? 0 : 1, events: 0, controlBytes: bytes.length }, 'other', keys);
  }

  /** Writes a frame of stream 0 ahead of all that waits for the link. */
  writeFirst(frame: Frame): void {
    this.jumpQueue(encodeFrame(frame));
    this.flushSoon();
  }

  /** Has the last frames of an upload looked after as an event is, since no reply will show that they have arrived. */
  countAsEvent(streamId: number): void {
    this.eventsWritten++;
    this.writeChunk({ bytes: NO_BYTES, frames: 0, events: 1, controlBytes: 0 }, 'other', [streamId]);
  }

  /** For the event that was written last. Nothing, if the link has as good as taken it. */
  ticketForEvent(streamId: number): EventTicket | undefined {
    if (this.writable && !this.isQueued(streamId)) return undefined;
    return (this.waiting ??= new WaitingWriters()).ticketFor(this.eventsWritten, this.memory);
  }

  /** Gives the number of waiting events that nobody was told of. */
  failEvents(error: RSocketError): number {
    return this.waiting?.failEvents(error) ?? 0;
  }

  flush(): void {
    this.seal();
    this.pump();
    this.observer.onFlushed();
  }

  /** The resume buffer, with all that has been written to a transport. */
  positions(): ResumeBuffer {
    this.seal();
    return this.resumeBuffer!;
  }

  /** Moves this connection's frames out of the shared batch. */
  seal(): void {
    if (batch.owner !== this) return;
    const { length } = batch.writer;
    const isLent = length >= LENT_BYTES && this.hasRoom && !this.resumeBuffer && this.link!.copiesAtOnce(length);
    this.spend(length);
    this.addSmall(batch.take(isLent));
    if (isLent) this.link!.flush();
  }

  wait(writer: Writer, isLarge: boolean): void {
    (this.waiting ??= new WaitingWriters()).add(writer, isLarge);
  }

  /** For a writer that waits although there may be room. */
  waitAndReview(writer: Writer, isLarge: boolean): void {
    this.wait(writer, isLarge);
    this.flushSoon();
  }

  stopWaiting(writer: Writer): void {
    this.waiting?.delete(writer);
  }

  wake(): void {
    if (this.turnBytes < TURN_BYTES) this.waiting?.wake(this);
  }

  protected onRoom(): void {
    if (this.waiting) this.flushSoon();
  }

  /** @param isOwn Whether its data stays as it is until it has gone out. */
  private writeAside(whole: PayloadFrame, keys: OrderKey[], isOwn: boolean): void {
    const { type, flags, metadata, data } = whole;
    const kind = type !== FrameType.PAYLOAD ? 'request' : flags & Flag.COMPLETE ? 'other' : 'item';
    const size = worstSize(data, metadata);
    const sizeFlag = (flags & Flag.ANY_REQUEST) as SizeFlag | 0;
    const charge = sizeFlag ? { size: sizeFlag, cost: costOfFrame(whole) } : undefined;
    if (size <= SMALL_BYTES) {
      const writer = new ByteWriter(size);
      let frames = 0;
      for (const part of fragment(whole, this.maxFrameBytes)) {
        writePayloadFrame(writer, part.type, part.flags, part.streamId, part.requestN, part.metadata, part.data);
        frames++;
      }
      const events = type === FrameType.REQUEST_FNF ? 1 : 0;
      return this.writeChunk(
        { bytes: writer.view(), frames, events, controlBytes: 0 },
        kind === 'request' ? kind : 'other',
        keys,
        charge,
      );
    }
    this.seal();
    this.spend(size);
    this.addToLane(
      { ...whole, data: isOwn ? data : copyOf(data), metadata: metadata && copyOf(metadata) },
      kind,
      keys,
      charge,
    );
    this.flush();
  }

  private writeChunk(chunk: Chunk, kind: 'request' | 'other', keys: OrderKey[], charge?: Charge): void {
    if (this.lanes && keys.some((key) => this.lanes!.has(key))) {
      this.seal();
      this.addToLane({ ...chunk, bytes: new Uint8Array(chunk.bytes) }, kind, keys, charge);
    } else if (chunk.bytes.length > SMALL_BYTES || (this.resumeBuffer && chunk.frames === 0)) {
      this.seal();
      this.addSmall(chunk);
    } else {
      this.claim().append(chunk.bytes);
      batch.frames += chunk.frames;
      batch.events += chunk.events;
      batch.controlBytes += chunk.controlBytes;
      if (batch.writer.length >= BATCH_BYTES) this.seal();
    }
    this.flushSoon();
  }

  private claim(): ByteWriter {
    if (batch.owner !== this) {
      batch.owner?.seal();
      batch.owner = this;
      this.flushSoon();
    }
    return batch.writer;
  }

  private spend(bytes: number): void {
    if (this.turnBytes >= TURN_BYTES || (this.turnBytes += bytes) < TURN_BYTES) return;
    nextTurn(() => {
      this.turnBytes = 0;
      this.wake();
    });
  }

  /** Also wakes the writers. */
  flushSoon(): void {
    if (this.flushIsDue) return;
    this.flushIsDue = true;
    afterTick(this.flushNow);
  }

  private readonly flushNow = (): void => {
    this.flushIsDue = false;
    this.flush();
    this.wake();
  };
}

export function isLargePayload({ data, metadata }: PayloadInit): boolean {
  return (data?.length ?? 0) + (metadata?.length ?? 0) > SMALL_BYTES;
}

function copyOf(bytes: Uint8Array): Uint8Array {
  return new ByteWriter(bytes.length).append(bytes).view();
}

function worstSize(data: Uint8Array | string, metadata: Uint8Array | undefined): number {
  return MAX_OVERHEAD_BYTES + (metadata?.length ?? 0) + data.length * (typeof data === 'string' ? 3 : 1);
}
