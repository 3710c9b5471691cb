import { decodeUtf8Strict } from '../../frames/utf8.js';
import { tooDeepError, tooLargeError, type Codec, type DecodeContext, UnsendableError } from './codec.js';

const QUOTE: number = 0x22;
const COMMA: number = 0x2c;
const BACKSLASH: number = 0x5c;
const OPEN_BRACKET: number = 0x5b;
const CLOSE_BRACKET: number = 0x5d;
const OPEN_BRACE: number = 0x7b;
const CLOSE_BRACE: number = 0x7d;

export const jsonCodec: Codec = {
  mimeTypes: ['application/json', '+json'],

  encode(value: unknown): string {
    let text: string | undefined;
    try {
      text = JSON.stringify(value);
    } catch (cause) {
      const reason = cause instanceof Error ? cause.message : String(cause);
      const isEngines = /^(Do not know how to serialize a BigInt|Converting circular structure)/.test(reason);
      throw new (isEngines ? UnsendableError : TypeError)(`Data has no JSON form: ${reason}`, { cause });
    }
    if (text === undefined) {
      throw new UnsendableError(`Data of type ${typeof value} has no JSON form.`);
    }
    return text;
  },

  decode(bytes: Uint8Array, { maxDepth, maxDecodedBytes = Infinity }: DecodeContext): unknown {
    if (bytes.length * 32 > maxDecodedBytes && leastDecodedBytes(bytes) > maxDecodedBytes) throw tooLargeError();
    if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) bytes = bytes.subarray(3);
    const text = decodeUtf8Strict(bytes);
    // Checked first, because parsing megabytes of "[" takes many times their size in memory.
    if (mayBeDeeper(text, maxDepth) && isDeeper(bytes, maxDepth)) throw tooDeepError(maxDepth);
    return JSON.parse(text);
  },
};

/** Each level needs an opening and a closing character, and native searches count those fast. */
function mayBeDeeper(text: string, maxDepth: number): boolean {
  if (text.length < 2 * (maxDepth + 1)) return false;
  let openers = 0;
  for (const opener of '{[') {
    for (let at = text.indexOf(opener); at >= 0; at = text.indexOf(opener, at + 1)) {
      if (++openers > maxDepth) return true;
    }
  }
  return false;
}

/** The text and its strings are on the heap together, and each array, object and member takes a few words. */
function leastDecodedBytes(bytes: Uint8Array): number {
  let size = 2 * bytes.length;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) at = endOfString(bytes, at);
    else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) size += 56;
    else if (byte === COMMA) size += 16;
  }
  return size;
}

function endOfString(bytes: Uint8Array, start: number): number {
  let at = start + 1;
  while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
  return at;
}

function isDeeper(bytes: Uint8Array, maxDepth: number): boolean {
  const { length } = bytes;
  let depth = 0;
  for (let at = 0; at < length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      at = endOfString(bytes, at);
    } else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) {
      if (++depth > maxDepth) return true;
    } else if (byte === CLOSE_BRACE || byte === CLOSE_BRACKET) {
      depth--;
    }
  }
  return false;
}
