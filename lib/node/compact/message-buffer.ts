import { FLOAT64, INT16, INT32, SMALL_INTEGER, UTF16, UTF8 } from './format.js';
import { isWellFormed, ucs2Write, utf8Write } from './native-text.js';

/** Messages are written one after another into a slab, and handed on as views of it. */
const SLAB_BYTES = 16 * 1024;
/** The longest string that V8 can make. JSON fails beyond it too. */
const MAX_BYTES = 2 ** 29;
/** For a longer string, the call into Node is quicker than a loop. */
const LOOPED_CHARS = 24;

/** The bytes of the message that is being encoded, and the ways to write its numbers and strings. */
export class MessageBuffer {
  private bytes = new Uint8Array(0);
  private slab: ArrayBufferLike = this.bytes.buffer;
  private view = new DataView(this.slab);
  private start = 0;
  private at = 0;

  /** Of the message so far. */
  get length(): number {
    return this.at - this.start;
  }

  tag(tag: number): void {
    this.reserve(1);
    this.bytes[this.at++] = tag;
  }

  /** A tag with two bytes behind it, which `setUint16` fills later. Gives their place in the message. */
  tagWithGap(tag: number): number {
    this.reserve(3);
    this.bytes[this.at] = tag;
    return (this.at += 3) - this.start - 2;
  }

  setUint16(place: number, value: number): void {
    this.view.setUint16(this.start + place, value, true);
  }

  tagWithUint24(tag: number, value: number): void {
    this.reserve(4);
    this.view.setInt32(this.at, tag | (value << 8), true);
    this.at += 4;
  }

  integer(value: number): void {
    this.reserve(5);
    const { bytes, at } = this;
    if (value >= 0 && value < 64) {
      bytes[at] = SMALL_INTEGER + value;
      this.at = at + 1;
      return;
    }
    const isShort = (value << 16) >> 16 === value;
    bytes[at] = isShort ? INT16 : INT32;
    this.view.setInt32(at + 1, value, true);
    this.at = at + (isShort ? 3 : 5);
  }

  float(value: number): void {
    this.reserve(9);
    this.bytes[this.at] = FLOAT64;
    this.view.setFloat64(this.at + 1, value, true);
    this.at += 9;
  }

  string(text: string): void {
    const { length } = text;
    if (length > LOOPED_CHARS) return this.longString(text);
    this.reserve(5 + 2 * length);
    const { bytes } = this;
    let at = this.at;
    bytes[at++] = length;
    for (let n = 0; n < length; n++) {
      const code = text.charCodeAt(n);
      if (code > 0xff) return this.shortUtf16(text);
      bytes[at++] = code;
    }
    this.at = at;
  }

  /** Well-formed text behind a tag and its length. */
  utf8(tag: number, text: string): void {
    // Measuring costs a pass over the text, so it is done only where the worst case would waste much memory.
    const most = text.length * 3 < SLAB_BYTES ? text.length * 3 : Buffer.byteLength(text);
    this.reserve(5 + most);
    this.sized(tag, utf8Write.call(this.bytes, text, this.at + 5, most));
  }

  append(content: Uint8Array): void {
    this.reserve(content.length);
    this.bytes.set(content, this.at);
    this.at += content.length;
  }

  /** Ends the message. Its bytes never change. */
  take(): Uint8Array {
    const message = new Uint8Array(this.slab, this.start, this.length);
    this.start = this.at;
    this.discard();
    return message;
  }

  /** Forgets an unfinished message, and the memory of a large one. */
  discard(): void {
    this.at = this.start;
    if (this.bytes.length > SLAB_BYTES) this.moveTo(SLAB_BYTES);
  }

  private longString(text: string): void {
    const { length } = text;
    if (length < SMALL_INTEGER) {
      this.reserve(5 + 3 * length);
      if (utf8Write.call(this.bytes, text, this.at + 1, 3 * length) === length) {
        this.bytes[this.at] = length;
        this.at += 1 + length;
        return;
      }
    } else if (isWellFormed(text)) {
      return this.utf8(UTF8, text);
    }
    this.reserve(5 + 2 * length);
    this.sized(UTF16, ucs2Write.call(this.bytes, text, this.at + 5, 2 * length));
  }

  private shortUtf16(text: string): void {
    const { view, at } = this;
    for (let n = 0; n < text.length; n++) view.setUint16(at + 5 + 2 * n, text.charCodeAt(n), true);
    this.sized(UTF16, 2 * text.length);
  }

  /** Puts the tag and the length in front of what has been written. */
  private sized(tag: number, size: number): void {
    this.bytes[this.at] = tag;
    this.view.setUint32(this.at + 1, size, true);
    this.at += 5 + size;
  }

  private reserve(size: number): void {
    if (this.at + size > this.bytes.length) this.grow(size);
  }

  private grow(size: number): void {
    const { length } = this;
    if (length + size > MAX_BYTES) throw new RangeError('Invalid string length');
    // The spare room is for what follows a long string, which would else have to be copied.
    this.moveTo(Math.max(SLAB_BYTES, 2 * length + size + (size >> 3)));
  }

  private moveTo(capacity: number): void {
    const message = this.bytes.subarray(this.start, this.at);
    this.slab = Buffer.allocUnsafeSlow(capacity).buffer;
    this.bytes = new Uint8Array(this.slab);
    this.view = new DataView(this.slab);
    this.bytes.set(message);
    this.start = 0;
    this.at = message.length;
  }
}
