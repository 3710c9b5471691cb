import { ByteWriter } from '../../frames/byte-writer.js';
import { NO_BYTES } from '../../frames/bytes.js';
import { writePayloadFrame } from '../../frames/encode-frame.js';
import { fragment } from '../../frames/fragment.js';
import { Flag, FrameType, LENGTH_BYTES, type PayloadFrame } from '../../frames/frame.js';
import type { MemoryAccount } from '../memory/account.js';
import { Queue } from '../queue.js';
import { costOfFrame, type SizeFlag } from '../window/window-frames.js';
import { type Chunk, CHUNK_OVERHEAD_BYTES } from './small-frames.js';

/** What must stay in order with the others of its kind: a stream's id, or a name that requests share. */
export type OrderKey = number | string;

/** How much of unfinished payloads a peer is known to hold. */
export interface ReassemblyRoom {
  /** In all. */
  readonly totalBytes: number;
  /** Beside the largest. */
  readonly extraBytes: number;
}

/** How a turn is cut. */
export interface Cutting {
  /** The largest frame that the peer takes. */
  readonly maxFrameBytes: number;
  /** A smaller size, for payloads that the peer has room to put together. */
  readonly wishedBytes: number;
  readonly room: ReassemblyRoom;
  /** Whether data may go to the link as it is, behind a header of its own. A copy halves the rate. */
  readonly lends: boolean;
}

/** One turn's frames. `lent` is the data of the last one. */
export interface Turn extends Chunk {
  readonly lent: Uint8Array | undefined;
}

/** The credit that a request has taken from the peer's window, less what has gone out. */
export interface Charge {
  readonly size: SizeFlag;
  cost: number;
}

interface Entry {
  readonly charge: Charge | undefined;
  readonly lane: Lane;
  readonly keys: readonly OrderKey[];
  /** How many chunks of small frames have to go first. */
  readonly after: number;
  readonly size: number;
  readonly kind: 'request' | 'item' | 'other';
  /** The entry of the same stream before this one. */
  previous: Entry | undefined;
  /** A large payload, or small frames that have to follow one. Nothing once it is sent or dropped. */
  content: PayloadFrame | Chunk | undefined;
  parts: Generator<PayloadFrame, void, number> | undefined;
}

type Lane = Queue<Entry>;

/** Prefix, header, credit and metadata length. */
export const MAX_OVERHEAD_BYTES = 16;
/** Smaller fragments are sent several in a turn. */
const TURN_BYTES = 32 * 1024;
/** Payloads up to this size may begin while larger ones wait for room at the peer. */
const MODEST_BYTES = 256 * 1024;

/** Large payloads that wait for the link. Each has a lane with whatever must follow it, and the lanes take turns. */
export class Lanes {
  /** What they take in memory. */
  bytes = 0;
  /** How many entries there are, and of which kinds. */
  size = 0;
  requests = 0;
  items = 0;
  itemBytes = 0;
  private readonly turns = new Queue<Lane>();
  /** Those whose next payload the peer has no room for yet. */
  private readonly parked = new Queue<Lane>();
  private readonly latest = new Map<OrderKey, Entry>();
  /** The payloads that the peer has a part of. */
  private readonly begun = new Set<Entry>();
  private begunBytes = 0;
  private largestBegun = 0;

  constructor(private readonly memory: MemoryAccount) {}

  has(key: OrderKey): boolean {
    return this.latest.has(key);
  }

  /** @param keys The stream's id first. It joins the lane of the first key that has one. */
  add(
    content: PayloadFrame | Chunk,
    kind: Entry['kind'],
    keys: readonly OrderKey[],
    after: number,
    charge: Charge | undefined,
  ): void {
    const known = keys.map((key) => this.latest.get(key)).find(Boolean)?.lane;
    const lane = known ?? new Queue<Entry>();
    const length = 'bytes' in content ? content.bytes.length : content.data.length + (content.metadata?.length ?? 0);
    const size = length + 2 * CHUNK_OVERHEAD_BYTES;
    const entry: Entry = {
      charge,
      lane,
      keys,
      after,
      size,
      kind,
      previous: this.latest.get(keys[0]),
      content,
      parts: undefined,
    };
    if (!known) this.turns.push(lane);
    lane.push(entry);
    for (const key of keys) this.latest.set(key, entry);
    this.count(entry, 1);
    this.memory.add(size);
  }

  /**
   * Drops what a stream that has ended has not sent. Says whether that was all, its request included.
   * @param mayCut Whether the peer forgets a payload that it has a part of.
   */
  drop(streamId: number, mayCut: boolean, refund: (charge: Charge) => void): boolean {
    let isUnheardOf = false;
    for (let entry = this.latest.get(streamId); entry?.content; entry = entry.previous) {
      if (entry.parts && !mayCut) break;
      isUnheardOf = entry.kind === 'request' && !entry.parts;
      if (entry.charge) refund(entry.charge);
      this.settle(entry, false);
    }
    return isUnheardOf;
  }

  /** @param smallTaken How many chunks of small frames have gone. */
  next(smallTaken: number, cutting: Cutting): Turn | undefined {
    const { turns, parked } = this;
    while (parked.size > 0 && this.mayBegin(parked.peek()!.peek()!, cutting)) {
      const turn = this.take(parked.shift()!, cutting);
      if (turn) return turn;
    }
    for (let left = turns.size; left > 0; left--) {
      const lane = turns.shift()!;
      const entry = lane.peek()!;
      if (entry.content && entry.after > smallTaken) {
        turns.push(lane);
      } else if (
        this.mayBegin(entry, cutting) &&
        (parked.size === 0 || !this.isCut(entry, cutting) || entry.size <= MODEST_BYTES)
      ) {
        const turn = this.take(lane, cutting);
        if (turn) return turn;
        if (lane.size > 0) left++;
      } else {
        parked.push(lane);
      }
    }
    // What they were parked behind may have been dropped.
    return parked.size > 0 && this.mayBegin(parked.peek()!.peek()!, cutting)
      ? this.next(smallTaken, cutting)
      : undefined;
  }

  clear(): void {
    this.memory.release(this.bytes);
  }

  private frameBytesFor({ size }: Entry, { maxFrameBytes, wishedBytes, room }: Cutting): number {
    return roomFor(size) <= room.totalBytes ? Math.min(maxFrameBytes, wishedBytes) : maxFrameBytes;
  }

  /** Whether it has yet to begin, and will take more than one frame. */
  private isCut(entry: Entry, cutting: Cutting): boolean {
    const { content, parts, size } = entry;
    return content !== undefined && !('bytes' in content) && !parts && size > this.frameBytesFor(entry, cutting);
  }

  private mayBegin(entry: Entry, cutting: Cutting): boolean {
    if (this.begun.size === 0 || !this.isCut(entry, cutting)) return true;
    const total = this.begunBytes + entry.size;
    const { totalBytes, extraBytes } = cutting.room;
    return roomFor(total) <= totalBytes && total - Math.max(this.largestBegun, entry.size) <= extraBytes;
  }

  /** Gives a lane its turn, and puts it at the back. Nothing, if its first entry was dropped. */
  private take(lane: Lane, cutting: Cutting): Turn | undefined {
    const entry = lane.peek()!;
    const { content } = entry;
    let turn: Turn | undefined;
    let isLast = true;
    if (content && 'bytes' in content) turn = { ...content, lent: undefined };
    else if (content) [turn, isLast] = this.cut(entry, content, cutting);
    if (isLast) {
      this.settle(entry, true);
      lane.shift();
    }
    if (lane.size > 0) this.turns.push(lane);
    return turn;
  }

  private cut(entry: Entry, whole: PayloadFrame, cutting: Cutting): [Turn, boolean] {
    const frameBytes = this.frameBytesFor(entry, cutting);
    const parts = (entry.parts ??= fragment(whole, frameBytes));
    let writer: ByteWriter | undefined;
    let lent: Uint8Array | undefined;
    let frames = 0;
    let isLast: boolean;
    do {
      const part = parts.next(frameBytes).value!;
      const { type, flags, streamId, requestN, metadata, data } = part;
      if (entry.charge) entry.charge.cost -= costOfFrame(part);
      if (cutting.lends && data.length > TURN_BYTES) lent = data;
      const copied = lent ? NO_BYTES : data;
      const size = MAX_OVERHEAD_BYTES + (metadata?.length ?? 0) + copied.length;
      writer ??= new ByteWriter(lent || size >= TURN_BYTES ? size : size + TURN_BYTES);
      const start = writer.length + LENGTH_BYTES;
      writePayloadFrame(writer, type, flags, streamId, requestN, metadata, copied);
      if (lent) writer.endSection(start, lent.length);
      frames++;
      isLast = !(flags & Flag.FOLLOWS);
    } while (!isLast && !lent && writer.length < TURN_BYTES);
    if (!isLast && !this.begun.has(entry)) {
      this.begun.add(entry);
      this.begunBytes += entry.size;
      this.largestBegun = Math.max(this.largestBegun, entry.size);
    }
    const events = isLast && whole.type === FrameType.REQUEST_FNF ? 1 : 0;
    return [{ bytes: writer.view(), lent, frames, events, controlBytes: 0 }, isLast];
  }

  /** @param leavesLane Until it does, a dropped entry keeps its keys, so that what follows it stays in order. */
  private settle(entry: Entry, leavesLane: boolean): void {
    if (leavesLane) {
      entry.previous = undefined;
      for (const key of entry.keys) if (this.latest.get(key) === entry) this.latest.delete(key);
    }
    if (!entry.content) return;
    entry.content = entry.parts = undefined;
    this.count(entry, -1);
    this.memory.release(entry.size);
    if (!this.begun.delete(entry)) return;
    this.begunBytes -= entry.size;
    if (entry.size < this.largestBegun) return;
    this.largestBegun = 0;
    for (const { size } of this.begun) this.largestBegun = Math.max(this.largestBegun, size);
  }

  private count({ kind, size }: Entry, sign: 1 | -1): void {
    this.size += sign;
    this.bytes += sign * size;
    if (kind === 'request') this.requests += sign;
    if (kind !== 'item') return;
    this.items += sign;
    this.itemBytes += sign * size;
  }
}

/** A receiver counts each fragment as a little more than its bytes. */
function roomFor(bytes: number): number {
  return bytes * 1.05;
}
