// What can be told of JSON without parsing it.
const QUOTE: number = 0x22;
const COMMA: number = 0x2c;
const BACKSLASH: number = 0x5c;
const OPEN_BRACKET: number = 0x5b;
const CLOSE_BRACKET: number = 0x5d;
const OPEN_BRACE: number = 0x7b;
const CLOSE_BRACE: number = 0x7d;

/** Each level needs an opening and a closing character, and native searches count those fast. */
export function mayBeDeeper(text: string, maxDepth: number): boolean {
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
export function leastDecodedBytes(bytes: Uint8Array): number {
  let size = 2 * bytes.length;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) at = endOfString(bytes, at);
    else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) size += 56;
    else if (byte === COMMA) size += 16;
  }
  return size;
}

export function endOfString(bytes: Uint8Array, start: number): number {
  let at = start + 1;
  while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
  return at;
}

export function isDeeper(bytes: Uint8Array, maxDepth: number): boolean {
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
