/** The parts of Node's Buffer that beat the standard coders on short text. Browsers go without. */
interface NativeBuffer {
  byteLength(text: string): number;
  prototype: {
    utf8Slice(this: Uint8Array, start: number, end: number): string;
    utf8Write(this: Uint8Array, text: string, offset: number, length: number): number;
  };
}

const candidate = (globalThis as { Buffer?: unknown }).Buffer as NativeBuffer | undefined;
// A bundler's Buffer polyfill lacks the native methods.
const native = typeof candidate?.prototype.utf8Slice === 'function' ? candidate : undefined;
const nativeSlice = native?.prototype.utf8Slice;
const nativeWrite = native?.prototype.utf8Write;
const encoder = new TextEncoder();
const lenient = new TextDecoder('utf-8', { ignoreBOM: true });
const strict = new TextDecoder('utf-8', { ignoreBOM: true, fatal: true });

/** Invalid bytes become U+FFFD. A byte-order mark is kept. */
export function decodeUtf8(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  return nativeSlice ? nativeSlice.call(bytes, start, end) : lenient.decode(bytes.subarray(start, end));
}

/** Throws on invalid bytes. A byte-order mark is kept. */
export function decodeUtf8Strict(bytes: Uint8Array): string {
  const text = decodeUtf8(bytes);
  if (!text.includes('\uFFFD')) return text;
  try {
    return strict.decode(bytes);
  } catch {
    throw new TypeError('The bytes are not valid UTF-8.');
  }
}

export function encodeUtf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function utf8Length(text: string): number {
  return native ? native.byteLength(text) : encoder.encode(text).length;
}

/** Writes text where there is room for all of it, and gives the number of bytes written. */
export function writeUtf8(target: Uint8Array, offset: number, text: string): number {
  // For a few characters, a loop is quicker than the call into the encoder.
  if (text.length <= 16) {
    let at = 0;
    for (let code; at < text.length && (code = text.charCodeAt(at)) < 0x80; at++) target[offset + at] = code;
    if (at === text.length) return at;
  }
  return nativeWrite
    ? nativeWrite.call(target, text, offset, target.length - offset)
    : encoder.encodeInto(text, target.subarray(offset)).written;
}
