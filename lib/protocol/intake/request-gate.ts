import { ByteWriter } from '../../frames/byte-writer.js';
import { readUint24, readUint32 } from '../../frames/bytes.js';
import { decodeFrame } from '../../frames/decode-frame.js';
import { type Frame, FrameType, LENGTH_BYTES } from '../../frames/frame.js';
import type { MemoryAccount } from '../memory/account.js';
import { Queue } from '../queue.js';

const BLOCK_BYTES = 16 * 1024;
/** Before each frame: its length, and when it came. */
const HEAD_BYTES = LENGTH_BYTES + 4;

/**
 * The frames of new requests that have to wait, in order: while the connect handler runs, while replies pile up, or for room.
 * The connection reads on meanwhile, so that KEEPALIVE, CANCEL and credit are heard.
 */
export class RequestGate {
  /** Of the frames alone. */
  bytes = 0;
  /** Whether an event has been among them. */
  hasEvents = false;
  /** Copies, many in one block, since an array of its own would take far more than a small frame. */
  private readonly blocks = new Queue<ByteWriter>();
  private last: ByteWriter | undefined;
  private offset = 0;
  private readonly since = performance.now();
  /** How many PAYLOAD frames each stream has here. */
  private readonly payloads = new Map<number, number>();
  /** The streams whose CANCEL is here. */
  private readonly cancelled = new Set<number>();

  constructor(private readonly memory: MemoryAccount) {}

  get isEmpty(): boolean {
    return this.bytes === 0;
  }

  /** Whether a further frame of the stream would overtake a fragment or an item. */
  hasPayloadOf(streamId: number): boolean {
    return this.payloads.has(streamId);
  }

  isCancelled(streamId: number): boolean {
    return this.cancelled.has(streamId);
  }

  add(frame: Frame, encoded: Uint8Array): void {
    if (frame.type === FrameType.CANCEL) this.cancelled.add(frame.streamId);
    this.count(frame, 1);
    const size = HEAD_BYTES + encoded.length;
    if (!this.last || this.last.length + size > this.last.bytes.length) {
      this.blocks.push((this.last = new ByteWriter(Math.max(BLOCK_BYTES, size))));
      this.memory.resizeUndecoded(this.last.bytes.length);
    }
    this.last
      .uint24(encoded.length)
      .uint32(performance.now() - this.since)
      .append(encoded);
    this.bytes += size;
  }

  /** How long the first frame has been here. */
  get waitedMs(): number {
    return (
      Math.floor(performance.now() - this.since) - readUint32(this.blocks.peek()!.bytes, this.offset + LENGTH_BYTES)
    );
  }

  peek(): Frame {
    return decodeFrame(this.peekEncoded())!;
  }

  /** The first frame as it came. It stays valid after `shift`. */
  peekEncoded(): Uint8Array {
    const { bytes } = this.blocks.peek()!;
    const start = this.offset + HEAD_BYTES;
    return bytes.subarray(start, start + readUint24(bytes, this.offset));
  }

  /** @param frame As `peek` has given it. */
  shift(frame: Frame): void {
    if (frame.type === FrameType.CANCEL) this.cancelled.delete(frame.streamId);
    this.count(frame, -1);
    const block = this.blocks.peek()!;
    const size = HEAD_BYTES + readUint24(block.bytes, this.offset);
    this.bytes -= size;
    if ((this.offset += size) < block.length) return;
    this.blocks.shift();
    this.offset = 0;
    if (block === this.last) this.last = undefined;
    this.memory.resizeUndecoded(-block.bytes.length);
  }

  private count({ type, streamId }: Frame, more: number): void {
    if (type !== FrameType.PAYLOAD) return;
    const count = (this.payloads.get(streamId) ?? 0) + more;
    if (count > 0) this.payloads.set(streamId, count);
    else this.payloads.delete(streamId);
  }
}
