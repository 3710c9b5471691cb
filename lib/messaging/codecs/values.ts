import { isBytes, toUserBytes } from '../../frames/bytes.js';
import { quote } from '../../frames/quote.js';
import { decodeUtf8Strict } from '../../frames/utf8.js';
import { messageOf } from '../../protocol/errors.js';
import { isThenable } from '../../protocol/promises.js';
import { type DecodeContext, TooLargeError, UnsendableError } from './codec.js';
import type { Format } from './codec-registry.js';
import { isEmptyObject, warnIfEmptied } from './emptied-values.js';

/** Takes data exactly as it was sent, instead of decoding it. */
export type RawKind = 'text' | 'bytes';

/** Or always decodes it, even where it could be text. */
export type ReadAs = RawKind | 'value';

/** Gives the other holders of bytes as a Uint8Array, and refuses those of other data. Encoded, they would be `{}`. */
export function toSendable(value: unknown): unknown {
  const tag = (value as { [Symbol.toStringTag]?: string } | null | undefined)?.[Symbol.toStringTag];
  switch (tag) {
    case 'ArrayBuffer':
    case 'SharedArrayBuffer':
      return new Uint8Array(value as ArrayBuffer);
    case 'DataView': {
      const { buffer, byteOffset, byteLength } = value as DataView;
      return new Uint8Array(buffer, byteOffset, byteLength);
    }
    case 'Blob':
    case 'File':
      throw new UnsendableError("A Blob can't be sent. Send what `await blob.arrayBuffer()` gives.");
    case 'Promise':
    case 'Inbound':
    case 'ReadableStream':
      throw new UnsendableError(`This ${tag} can't be sent. Await or read it, and send what it holds.`);
    default:
      return value;
  }
}

export function isRaw(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || isBytes(value);
}

/**
 * Bytes are never touched. Strings are left bare, as Spring has them, unless `encodeStrings` is set.
 * @param route Names the call in the log, if the value loses its content.
 */
export function encodeValue(
  value: unknown,
  format: Format,
  encodeStrings: boolean,
  route?: string,
): Uint8Array | string {
  const { codec, mimeType } = format;
  if (typeof value === 'string' ? !(encodeStrings && codec) : isBytes(value)) return value as Uint8Array | string;
  if (!codec) {
    throw new UnsendableError(
      `No codec is registered for ${quote(mimeType)}, so only strings and bytes can be sent as that.`,
    );
  }
  try {
    const encoded = codec.encode(value);
    if (isThenable(encoded)) throw new UnsendableError("A codec can't be async.");
    if (typeof value === 'object' && isEmptyObject(encoded, format)) warnIfEmptied(value, format, route);
    return encoded;
  } catch (cause) {
    throw encodingFailure(mimeType, cause);
  }
}

export function encodingFailure(mimeType: string, cause: unknown): Error {
  const Failure = cause instanceof UnsendableError ? UnsendableError : TypeError;
  return new Failure(`The value can't be encoded as ${mimeType}: ${messageOf(cause)}`, { cause });
}

export function decodingFailure(mimeType: string, cause: unknown): Error {
  return new TypeError(`The data is not valid ${mimeType}: ${withoutExcerpt(messageOf(cause))}`, { cause });
}

export function decodeRaw(bytes: Uint8Array, as: RawKind): string | Uint8Array {
  return as === 'text' ? decodeUtf8Strict(bytes) : toUserBytes(bytes);
}

/** @param bareStrings Whether the sender leaves strings bare, so that the bytes may be text instead of a value. */
export function decodeValue(bytes: Uint8Array, format: Format, bareStrings: boolean, context: DecodeContext): unknown {
  const { codec, raw, family, mimeType } = format;
  if (raw) return decodeRaw(bytes, raw);
  if (!codec) throw new TypeError(`No codec is registered for the MIME type ${quote(mimeType)}. Add one to codecs.`);
  // `bob` and `1` are valid CBOR too, so text has to be recognised first.
  const text = bareStrings && family === 'cbor' ? printableText(bytes) : undefined;
  if (text !== undefined) return text;
  try {
    return codec.decode(bytes, context);
  } catch (cause) {
    const bare = bareStrings && family === 'json' ? textOf(bytes) : undefined;
    const startOfJson = cause instanceof TooLargeError ? /^\s*[{["]/ : /^\s*[{[]/;
    if (bare !== undefined && !startOfJson.test(bare)) return bare;
    throw decodingFailure(mimeType, cause);
  }
}

/** Whether bytes that read as text are also exactly one value. A Java String is seldom that, and an enum always. */
export function isAlsoValue(bytes: Uint8Array, { codec, family }: Format, context: DecodeContext): boolean {
  if (!codec || !(family === 'cbor' ? mayBeOneItem(bytes) : family === 'json' && bytes[0] === 0x22)) return false;
  try {
    codec.decode(bytes, context);
    return true;
  } catch {
    return false;
  }
}

/** Spares most text the cost of an exception: the head of a number or a string says how long the item is. */
function mayBeOneItem(bytes: Uint8Array): boolean {
  const [major, size] = [bytes[0] >> 5, bytes[0] & 31];
  if (major > 3 || size > 24) return true;
  return bytes.length === (size < 24 ? 1 : 2) + (major < 2 ? 0 : size < 24 ? size : bytes[1]);
}

/** Nothing if the bytes are not UTF-8. */
export function textOf(bytes: Uint8Array): string | undefined {
  try {
    return decodeUtf8Strict(bytes);
  } catch {
    return undefined;
  }
}

export function printableText(bytes: Uint8Array): string | undefined {
  const first = bytes[0];
  // Maps and arrays start with bytes that UTF-8 can't start with. A lone tab or line break is a small integer.
  if ((first >= 0x80 && first < 0xc2) || first > 0xf4 || (first < 0x20 && bytes.length === 1)) return undefined;
  const text = textOf(bytes);
  return text !== undefined && !/[^\P{Cc}\t\n\r]/u.test(text) ? text : undefined;
}

/** V8 quotes the input in its JSON errors. The input may hold a password, and the error may reach a log. */
function withoutExcerpt(message: string): string {
  return message.replace(/, (\.\.\.)?".*is not valid JSON$/s, '').replace(/\p{Cc}/gu, '?');
}
