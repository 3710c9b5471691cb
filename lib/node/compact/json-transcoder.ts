import { ByteWriter } from '../../frames/byte-writer.js';
import { type DecodeContext, tooLargeError } from '../../messaging/codecs/codec.js';
import { Decoder, tooLongError } from './decoder.js';
import type { ReceivedShape } from './received-shapes.js';

/** What the methods give for a value whose JSON they have written. */
const WRITTEN = Symbol('written');
const LOOPED_CHARS = 64;
const [QUOTE, COMMA, BACKSLASH] = [0x22, 0x2c, 0x5c];

/** Gives the very JSON that a compact message stands for. It makes no value on the way, which could fill the heap. */
export class JsonTranscoder extends Decoder {
  private out = new ByteWriter(0);
  private maxJsonBytes = 0;
  private maxBytes = 0;

  transcode(message: Uint8Array, context: DecodeContext, maxJsonBytes: number): Uint8Array {
    const idle = this.out;
    const out = (this.out = new ByteWriter(Math.min(maxJsonBytes, Math.ceil(2.5 * message.length))));
    this.maxJsonBytes = maxJsonBytes;
    // As text, it may take two bytes for each.
    this.maxBytes = Math.min(maxJsonBytes, (context.maxDecodedBytes ?? Infinity) / 2);
    try {
      this.write(this.decode(message, context, maxJsonBytes));
      return out.view();
    } finally {
      this.out = idle;
    }
  }

  protected override json(text: Uint8Array, depth: number): symbol {
    // Text that is not one value would change what stands around it.
    super.json(text, depth);
    this.out.append(text);
    return WRITTEN;
  }

  protected override array(length: number, depth: number): symbol {
    const { out } = this;
    out.append('[');
    for (let n = 0; n < length; n++) {
      if (n > 0) out.uint8(COMMA);
      this.write(this.value(depth));
    }
    out.append(']');
    return WRITTEN;
  }

  protected override object({ keys }: ReceivedShape, depth: number): symbol {
    const { out } = this;
    out.append('{');
    for (let n = 0; n < keys.length; n++) {
      if (n > 0) out.uint8(COMMA);
      this.string(keys[n]);
      out.append(':');
      this.write(this.value(depth));
    }
    out.append('}');
    return WRITTEN;
  }

  private write(value: unknown): void {
    const { out } = this;
    if (typeof value === 'string') this.string(value);
    else if (value !== WRITTEN) out.append(String(value));
    if (out.length > this.maxBytes)
      throw out.length > this.maxJsonBytes ? tooLongError(this.maxJsonBytes) : tooLargeError();
  }

  /** Most strings are short and need no escape, and a loop is quicker than two calls into the engine. */
  private string(text: string): void {
    const { out } = this;
    const { bytes, length: start } = out;
    let n = 0;
    if (text.length <= LOOPED_CHARS && start + text.length + 2 <= bytes.length) {
      for (let code; n < text.length && (code = text.charCodeAt(n)) >= 0x20 && code < 0x80; n++) {
        if (code === QUOTE || code === BACKSLASH) break;
        bytes[start + 1 + n] = code;
      }
    }
    if (n === 0 || n < text.length) return void out.append(JSON.stringify(text));
    bytes[start] = bytes[start + 1 + n] = QUOTE;
    out.length += n + 2;
  }
}
