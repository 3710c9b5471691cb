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
const decoder = standardDecoder();

/** React Native may have no TextDecoder, or a polyfill that knows no options and misreads invalid bytes. */
export const hasStandardDecoder: boolean = decoder !== undefined;

function standardDecoder(): TextDecoder | undefined {
  try {
    const { fatal, ignoreBOM } = new TextDecoder('utf-8', { ignoreBOM: true, fatal: true });
    return fatal && ignoreBOM ? new TextDecoder('utf-8', { ignoreBOM }) : undefined;
  } catch {
    return undefined;
  }
}

/** Invalid bytes become U+FFFD. A byte-order mark is kept. */
export function decodeUtf8(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  if (nativeSlice) return nativeSlice.call(bytes, start, end);
  const part = bytes.subarray(start, end);
  return decoder ? decoder.decode(part) : decodeUtf8InScript(part);
}

/** Throws on invalid bytes. A byte-order mark is kept. */
export function decodeUtf8Strict(bytes: Uint8Array): string {
  const text = decodeUtf8(bytes);
  if (!text.includes('\uFFFD')) return text;
  // U+FFFD may also have been sent. Then, and only then, the text encodes to the same bytes.
  const again = encodeUtf8(text);
  if (again.length === bytes.length && again.every((byte, at) => byte === bytes[at])) return text;
  throw new TypeError('The bytes are not valid UTF-8.');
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

/** What the Encoding standard's decoder gives, for platforms that have none. */
export function decodeUtf8InScript(bytes: Uint8Array): string {
  let text = '';
  for (let at = 0; at < bytes.length;) {
    const lead = bytes[at++];
    let missing = lead < 0x80 ? 0 : lead < 0xc2 || lead > 0xf4 ? -1 : lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    let code = missing > 0 ? lead & (0x3f >> missing) : lead;
    // The second byte's range rules out overlong forms, surrogates and what lies past U+10FFFF.
    let min = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
    let max = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
    for (; missing > 0 && bytes[at] >= min && bytes[at] <= max; missing--, min = 0x80, max = 0xbf)
      code = (code << 6) | (bytes[at++] & 0x3f);
    text += String.fromCodePoint(missing === 0 ? code : 0xfffd);
  }
  return text;
}
