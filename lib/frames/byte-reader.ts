import { NO_BYTES, readUint16, readUint24, readUint31, readUint32, readUint63, viewOf } from './bytes.js';
import { MalformedError } from './frame.js';
import { decodeName } from './short-text.js';
import { decodeUtf8 } from './utf8.js';

/** Reads a part of a buffer in place, and never past its end. */
export class ByteReader {
  /** @param subject What the bytes are, for error messages. */
  constructor(
    private readonly subject: string,
    private readonly bytes: Uint8Array,
    private position = 0,
    private readonly end: number = bytes.length,
  ) {}

  get remaining(): number {
    return this.end - this.position;
  }

  uint8(): number {
    return this.bytes[this.skip(1)];
  }

  uint16(): number {
    return readUint16(this.bytes, this.skip(2));
  }

  uint24(): number {
    return readUint24(this.bytes, this.skip(3));
  }

  uint31(): number {
    return readUint31(this.bytes, this.skip(4));
  }

  uint32(): number {
    return readUint32(this.bytes, this.skip(4));
  }

  uint63(): number {
    return readUint63(this.bytes, this.skip(8));
  }

  /** A view, not a copy. By default, of all that is left. */
  slice(size: number = this.remaining): Uint8Array {
    return size === 0 ? NO_BYTES : viewOf(this.bytes, this.skip(size), size);
  }

  text(size: number = this.remaining): string {
    return decodeUtf8(this.bytes, this.skip(size), this.position);
  }

  /** Text that is likely to come again. */
  name(size: number): string {
    return decodeName(this.bytes, this.skip(size), this.position);
  }

  /** A reader of the next `size` bytes alone. */
  section(subject: string, size: number): ByteReader {
    return new ByteReader(subject, this.bytes, this.skip(size), this.position);
  }

  private skip(size: number): number {
    const start = this.position;
    if (size > this.end - start) {
      throw new MalformedError(
        `${this.subject} is cut short: a field needs ${size} bytes, ${this.remaining} are left.`,
      );
    }
    this.position = start + size;
    return start;
  }
}
