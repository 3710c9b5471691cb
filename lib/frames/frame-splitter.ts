import { allocate, NO_BYTES, readUint24 } from './bytes.js';
import { HEADER_BYTES, LENGTH_BYTES } from './frame.js';

export interface FrameSink {
  /** Asked before a frame is buffered. Saying no ends the reading of this chunk. */
  admits(length: number): boolean;
  onFrame(bytes: Uint8Array, start: number, end: number): void;
  /** The most memory that may be set aside for bytes that have yet to arrive. */
  readonly spareBytes?: number;
  /** A frame that was skipped has passed. */
  onSkipped?(header: Uint8Array, length: number): void;
}

/** A peer must send this much of a frame before more memory is set aside for it. */
const FIRST_ALLOCATION_BYTES = 2 * 1024 * 1024;

/** Finds length-prefixed frames in a byte stream, however it is chunked. Only a frame that spans chunks is copied. */
export class FrameSplitter {
  private prefixBytes = 0;
  private length = 0;
  private partial: Uint8Array = NO_BYTES;
  private filled = 0;
  private skipped: Uint8Array | undefined;

  constructor(private readonly sink: FrameSink) {}

  /** The memory that is set aside for the frame that is arriving. */
  get heldBytes(): number {
    return this.partial.length;
  }

  /** Of that frame, once so much of it is there. */
  get header(): Uint8Array | undefined {
    return this.filled < HEADER_BYTES || this.skipped ? undefined : this.partial.subarray(0, HEADER_BYTES);
  }

  /** Keeps only the header of that frame. */
  skip(): void {
    this.skipped = new Uint8Array(this.header!);
    this.partial = NO_BYTES;
  }

  push(chunk: Uint8Array): void {
    let at = 0;
    while (at < chunk.length) {
      if (this.prefixBytes < LENGTH_BYTES) {
        this.length = (this.length << 8) | chunk[at++];
        if (++this.prefixBytes < LENGTH_BYTES) continue;
        if (!this.sink.admits(this.length)) return;
      }
      const length = this.length;
      const end = Math.min(chunk.length, at + length - this.filled);
      if (end - at === length) {
        this.prefixBytes = this.length = 0;
        this.sink.onFrame(chunk, at, end);
      } else {
        this.collect(chunk.subarray(at, end));
      }
      at = end;
    }
  }

  private collect(part: Uint8Array): void {
    const filled = this.filled + part.length;
    const { skipped } = this;
    if (!skipped && filled > this.partial.length) {
      const wanted = Math.min(Math.max(FIRST_ALLOCATION_BYTES, filled * 8), this.sink.spareBytes ?? Infinity);
      const larger = allocate(Math.min(this.length, Math.max(wanted, filled * 2)));
      larger.set(this.partial.subarray(0, this.filled));
      this.partial = larger;
    }
    if (!skipped) this.partial.set(part, this.filled);
    this.filled = filled;
    if (filled < this.length) return;
    const frame = this.partial;
    this.partial = NO_BYTES;
    this.prefixBytes = this.length = this.filled = 0;
    this.skipped = undefined;
    if (skipped) this.sink.onSkipped?.(skipped, filled);
    else this.sink.onFrame(frame, 0, filled);
  }
}

/** Visits each frame, without its prefix, of a chunk that holds whole frames only. */
export function forEachFrame(chunk: Uint8Array, visit: (frame: Uint8Array) => void): void {
  for (let at = 0; at < chunk.length;) {
    const start = at + LENGTH_BYTES;
    at = start + readUint24(chunk, at);
    visit(chunk.subarray(start, at));
  }
}
