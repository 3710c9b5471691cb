import { ByteWriter } from '../../frames/byte-writer.js';
import type { MemoryAccount } from '../memory/account.js';
import { Queue } from '../queue.js';

/** Whole frames, with their length prefixes, and what they count as. */
export interface Chunk {
  bytes: Uint8Array;
  /** Those that count towards the resume position. */
  frames: number;
  events: number;
  /** Bytes of frames without a payload: what a peer can provoke without limit. */
  controlBytes: number;
}

/** What keeping one more chunk costs. */
export const CHUNK_OVERHEAD_BYTES = 256;
/** A smaller chunk is a slice of Node's pool, and would keep all 8 KiB of that alive. */
const POOLED_BYTES = 4096;
const JOINED_BYTES = 16 * 1024;

/** The small frames that wait for the link, in the order in which they were written. */
export class SmallFrames {
  /** What they take in memory. */
  bytes = 0;
  controlBytes = 0;
  private readonly chunks = new Queue<Chunk & { cost: number }>();
  /** The last chunk, while more can be joined to it. */
  private last: { chunk: Chunk; writer: ByteWriter } | undefined;

  constructor(private readonly memory: MemoryAccount) {}

  get size(): number {
    return this.chunks.size;
  }

  add(chunk: Chunk): void {
    const { length } = chunk.bytes;
    this.controlBytes += chunk.controlBytes;
    // Frames of stream 0 are never sent again, so they can't share a chunk with those that a resume buffer keeps.
    if (length >= POOLED_BYTES || chunk.frames === 0) {
      this.last = undefined;
      this.push(chunk, length >= POOLED_BYTES ? chunk.bytes : new Uint8Array(chunk.bytes), length);
    } else if (this.last && this.last.writer.length + length <= JOINED_BYTES) {
      const { chunk: joined, writer } = this.last;
      joined.bytes = writer.append(chunk.bytes).view();
      joined.frames += chunk.frames;
      joined.events += chunk.events;
      joined.controlBytes += chunk.controlBytes;
    } else {
      const writer = new ByteWriter(JOINED_BYTES).append(chunk.bytes);
      this.last = { chunk: this.push(chunk, writer.view(), JOINED_BYTES), writer };
    }
  }

  take(): Chunk {
    const chunk = this.chunks.shift()!;
    if (this.last?.chunk === chunk) this.last = undefined;
    this.bytes -= chunk.cost;
    this.controlBytes -= chunk.controlBytes;
    this.memory.release(chunk.cost);
    return chunk;
  }

  private push({ frames, events, controlBytes }: Chunk, bytes: Uint8Array, size: number): Chunk {
    const chunk = { bytes, frames, events, controlBytes, cost: size + CHUNK_OVERHEAD_BYTES };
    this.chunks.push(chunk);
    this.bytes += chunk.cost;
    this.memory.add(chunk.cost);
    return chunk;
  }
}
