import { decodeUtf8 } from '../../frames/utf8.js';
import { randomId } from '../random-id.js';
import { endOfString } from './json-text.js';

/** What an integer that a number can't hold becomes. */
export type LargeIntegers = 'bigint' | 'string';

/** As in 2^53. */
const LEAST_DIGITS = 16;
/** Making a bigint of digits takes more than linear time. Jackson has the same limit. */
const MOST_DIGITS = 1000;

let secret: string | undefined;
/** Marks the strings that stand for a bigint while the engine parses or writes. It is never sent. */
const mark = (): string => (secret ??= `${randomId()}:`);

const isDigit = (byte: number): boolean => byte >= 0x30 && byte <= 0x39;
/** A digit, `+`, `-`, `.`, `e` or `E`. */
const isOfNumber = (byte: number): boolean =>
  isDigit(byte) || byte === 0x2b || byte === 0x2d || byte === 0x2e || (byte | 0x20) === 0x65;

/** Where valid JSON has integers that a number can't hold, as start and end. */
function* findLargeIntegers(json: Uint8Array): Generator<[number, number]> {
  for (let at = 0; at < json.length; at++) {
    const start = at;
    if (json[at] === 0x22) at = endOfString(json, at);
    if (json[start] !== 0x2d && !isDigit(json[start])) continue;
    while (isOfNumber(json[at + 1])) at++;
    const text = at + 1 - start >= LEAST_DIGITS ? decodeUtf8(json, start, at + 1) : '';
    if (/^-?\d+$/.test(text) && !Number.isSafeInteger(Number(text))) yield [start, at + 1];
  }
}

/** Looks at one byte in sixteen of most JSON. */
export function hasLargeIntegers(json: Uint8Array): boolean {
  for (let at = LEAST_DIGITS - 1; at < json.length; at += LEAST_DIGITS) {
    let [start, end] = [at, at];
    while (isDigit(json[start])) start--;
    while (isDigit(json[end])) end++;
    if (end - start > LEAST_DIGITS) return !findLargeIntegers(json).next().done;
  }
  return false;
}

/** The JSON must be valid: quotes around a number could mend one that is not. */
export function parseLargeIntegers(json: Uint8Array, as: LargeIntegers): unknown {
  const prefix = as === 'bigint' ? mark() : '';
  let text = '';
  let done = 0;
  for (const [start, end] of findLargeIntegers(json)) {
    if (prefix && end - start > MOST_DIGITS) throw new RangeError(`An integer has over ${MOST_DIGITS} digits.`);
    text += `${decodeUtf8(json, done, start)}"${prefix}${decodeUtf8(json, start, (done = end))}"`;
  }
  const revive = (_: string, value: unknown): unknown =>
    typeof value === 'string' && value.startsWith(prefix) ? BigInt(value.slice(prefix.length)) : value;
  return JSON.parse(text + decodeUtf8(json, done), prefix ? revive : undefined);
}

/** Writes a bigint as its digits, and a large number with an exponent, so that it is not read back as a bigint. */
export function stringifyBigints(root: unknown): string | undefined {
  const prefix = mark();
  const text = JSON.stringify(root, (_, value: unknown) => {
    if (typeof value === 'bigint') return prefix + value;
    const isLarge = Number.isInteger(value) && !Number.isSafeInteger(value);
    return isLarge ? prefix + (value as number).toExponential() : value;
  }) as string | undefined;
  return text?.includes(prefix) ? text.replace(new RegExp(`"${prefix}([^"]*)"`, 'g'), '$1') : text;
}
