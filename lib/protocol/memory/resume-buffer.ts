import { detach, readUint24 } from '../../frames/bytes.js';
import { LENGTH_BYTES } from '../../frames/frame.js';
import { Queue } from '../queue.js';
import { ITEM_OVERHEAD_BYTES } from '../settings.js';
import type { MemoryAccount } from './account.js';
import type { Holder } from './budget.js';

/** What keeping one more array costs, beyond what `bufferBytes` counts. */
const CHUNK_OVERHEAD_BYTES = 200;

interface Retained {
  /** Whole frames, with their length prefixes. */
  readonly chunk: Uint8Array;
  /** The position after its last frame. Positions don't count prefixes. */
  readonly end: number;
}

/** The frames that a peer may not have received yet, and the positions that say so. */
export class ResumeBuffer implements Holder {
  readonly relief = 'resume-buffer';
  /** The position after the last frame sent. */
  sent = 0;
  /** The position after the last frame received. */
  received = 0;
  /** The earliest position that can be sent again. */
  firstAvailable = 0;
  /** Whether the peer has sent a frame on a stream that this side opened, and so has received something. */
  wasAnswered = false;
  bytes = 0;
  private readonly retained = new Queue<Retained>();

  /**
   * @param capacity When this much is kept, producers are held back.
   * @param ceiling What can't be held back is kept up to here. Past it the oldest goes, and resuming may be refused.
   */
  constructor(
    readonly capacity: number,
    private readonly ceiling: number,
    private readonly memory: MemoryAccount,
  ) {}

  get heldBytes(): number {
    return this.bytes + this.retained.size * CHUNK_OVERHEAD_BYTES;
  }

  add(chunk: Uint8Array, frames: number): void {
    this.sent += chunk.length - frames * LENGTH_BYTES;
    this.retained.push({ chunk: detach(chunk), end: this.sent });
    this.bytes += chunk.length + ITEM_OVERHEAD_BYTES;
    this.memory.add(chunk.length + ITEM_OVERHEAD_BYTES + CHUNK_OVERHEAD_BYTES);
    this.memory.review(this, this.heldBytes);
    while (this.bytes > this.ceiling) this.dropOldest();
  }

  /** The connection goes on, but can't be resumed before the peer has received what is dropped. */
  giveWay(): void {
    this.acknowledge(Infinity);
  }

  acknowledge(position: number): void {
    while (this.retained.size > 0 && this.retained.peek()!.end <= position) this.dropOldest();
  }

  /** The frames from a position on, or nothing if that is not the boundary of a frame that is still kept. */
  framesFrom(position: number): Uint8Array[] | undefined {
    if (position < this.firstAvailable || position > this.sent) return undefined;
    // A Go server says 0 whatever it has received, and would run each replayed request a second time.
    if (position === 0 && this.wasAnswered) return undefined;
    this.acknowledge(position);
    const chunks = this.retained.toArray().map(({ chunk }) => chunk);
    let reached = this.firstAvailable;
    let offset = 0;
    while (reached < position) {
      const length = readUint24(chunks[0], offset);
      reached += length;
      offset += LENGTH_BYTES + length;
    }
    if (offset > 0) chunks[0] = chunks[0].subarray(offset);
    return reached === position ? chunks : undefined;
  }

  private dropOldest(): void {
    const { chunk, end } = this.retained.shift()!;
    this.bytes -= chunk.length + ITEM_OVERHEAD_BYTES;
    this.firstAvailable = end;
    this.memory.release(chunk.length + ITEM_OVERHEAD_BYTES + CHUNK_OVERHEAD_BYTES);
    this.memory.review(this, this.heldBytes);
  }
}
