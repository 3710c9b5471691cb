import { allocate } from './bytes.js';
import { utf8Length, writeUtf8 } from './utf8.js';

/** Appends big-endian numbers, bytes and text to a buffer that grows as needed. */
export class ByteWriter {
  bytes: Uint8Array;
  length = 0;

  constructor(capacity = 256) {
    this.bytes = allocate(capacity);
  }

  uint8(value: number): this {
    this.reserve(1);
    this.bytes[this.length++] = value;
    return this;
  }

  uint16(value: number): this {
    this.reserve(2);
    this.bytes[this.length++] = value >>> 8;
    this.bytes[this.length++] = value;
    return this;
  }

  uint24(value: number): this {
    this.reserve(3);
    this.setUint24(this.length, value);
    this.length += 3;
    return this;
  }

  uint32(value: number): this {
    this.reserve(4);
    this.bytes[this.length] = value >>> 24;
    this.setUint24(this.length + 1, value);
    this.length += 4;
    return this;
  }

  uint64(value: number): this {
    return this.uint32(Math.floor(value / 2 ** 32)).uint32(value % 2 ** 32);
  }

  /** Text is written as UTF-8. */
  append(content: Uint8Array | string): this {
    if (typeof content === 'string') {
      // Measuring costs a pass over the text, so it is done only when the worst case would not fit.
      if (this.length + content.length * 3 > this.bytes.length) this.reserve(utf8Length(content));
      this.length += writeUtf8(this.bytes, this.length, content);
    } else {
      this.reserve(content.length);
      this.bytes.set(content, this.length);
      this.length += content.length;
    }
    return this;
  }

  /** Starts a section with a 24-bit length in front. Pass the result to `endSection`. */
  beginSection(): number {
    return this.uint24(0).length;
  }

  /** @param furtherBytes What belongs to the section but is not written here. */
  endSection(start: number, furtherBytes = 0): void {
    this.setUint24(start - 3, this.length - start + furtherBytes);
  }

  /** What was written, without a copy. */
  view(): Uint8Array {
    return this.bytes.subarray(0, this.length);
  }

  /** A copy of what was written. The writer starts afresh. */
  take(): Uint8Array {
    const copy = allocate(this.length);
    copy.set(new Uint8Array(this.bytes.buffer, this.bytes.byteOffset, this.length));
    this.length = 0;
    return copy;
  }

  private setUint24(at: number, value: number): void {
    this.bytes[at] = value >>> 16;
    this.bytes[at + 1] = value >>> 8;
    this.bytes[at + 2] = value;
  }

  private reserve(size: number): void {
    if (this.length + size <= this.bytes.length) return;
    const larger = allocate(Math.max(this.length + size, this.bytes.length * 2));
    larger.set(this.view());
    this.bytes = larger;
  }
}
