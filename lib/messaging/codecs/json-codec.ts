import { decodeUtf8Strict } from '../../frames/utf8.js';
import { tooDeepError, tooLargeError, type Codec, type DecodeContext, UnsendableError } from './codec.js';
import { isDeeper, leastDecodedBytes, mayBeDeeper } from './json-text.js';
import { hasLargeIntegers, parseLargeIntegers, stringifyBigints } from './large-integers.js';

export const jsonCodec: Codec = {
  mimeTypes: ['application/json', '+json'],

  encode: (value) => write(value, JSON.stringify),

  decode(bytes: Uint8Array, { maxDepth, maxDecodedBytes = Infinity, largeIntegers }: DecodeContext): unknown {
    if (bytes.length * 32 > maxDecodedBytes && leastDecodedBytes(bytes) > maxDecodedBytes) throw tooLargeError();
    if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) bytes = bytes.subarray(3);
    const text = decodeUtf8Strict(bytes);
    // Checked first, because parsing megabytes of "[" takes many times their size in memory.
    if (mayBeDeeper(text, maxDepth) && isDeeper(bytes, maxDepth)) throw tooDeepError(maxDepth);
    const value: unknown = JSON.parse(text);
    return largeIntegers && hasLargeIntegers(bytes) ? parseLargeIntegers(bytes, largeIntegers) : value;
  },
};

/** For `largeIntegers: 'bigint'`. */
export const bigintJsonCodec: Codec = { ...jsonCodec, encode: (value) => write(value, stringifyBigints) };

function write(value: unknown, stringify: (value: unknown) => string | undefined): string {
  let text: string | undefined;
  try {
    text = stringify(value);
  } catch (cause) {
    throw jsonFailure(value, { cause });
  }
  if (text === undefined) throw jsonFailure(value);
  return text;
}

/** @param thrown Absent where `JSON.stringify` gave nothing. */
export function jsonFailure(value: unknown, thrown?: { cause: unknown }): Error {
  if (!thrown) return new UnsendableError(`Data of type ${typeof value} has no JSON form.`);
  const reason = thrown.cause instanceof Error ? thrown.cause.message : String(thrown.cause);
  const isEngines = /^(Do not know how to serialize a BigInt|Converting circular structure)/.test(reason);
  const cure = reason.startsWith('Do not know') ? ". Set the option largeIntegers to 'bigint'." : '';
  return new (isEngines ? UnsendableError : TypeError)(`Data has no JSON form: ${reason}${cure}`, thrown);
}
