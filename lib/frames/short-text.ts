import { decodeUtf8 } from './utf8.js';

const MAX_BYTES = 64;
const SLOTS = 1024;

const known = new Array<string>(SLOTS).fill('');

/**
 * Decodes text that comes again and again, such as a route or a MIME type. Giving the same string each time saves the
 * decoder's call, and lets the Maps that it goes to reuse its hash. Never for secrets: the text is kept.
 */
export function decodeName(bytes: Uint8Array, start: number, end: number): string {
  if (end - start > MAX_BYTES) return decodeUtf8(bytes, start, end);
  let hash = 0;
  let bits = 0;
  for (let at = start; at < end; at++) {
    hash = (Math.imul(hash, 31) + bytes[at]) | 0;
    bits |= bytes[at];
  }
  if (bits > 0x7f) return decodeUtf8(bytes, start, end);
  const slot = hash & (SLOTS - 1);
  const text = known[slot];
  let isSame = text.length === end - start;
  for (let at = start; isSame && at < end; at++) isSame = text.charCodeAt(at - start) === bytes[at];
  return isSame ? text : (known[slot] = decodeUtf8(bytes, start, end));
}
