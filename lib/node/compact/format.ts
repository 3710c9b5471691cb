// The constants of the compact encoding. docs/compact-encoding.md defines it.

export const VERSION = 1;
/** The first byte of a message. No UTF-8, and so no JSON, starts with it. */
export const MARK = 0xf8 + VERSION;
/** The mark, and the length of the shapes at the message's end. */
export const HEAD_BYTES = 3;
/** A shape's label, and the length of its keys. */
export const SHAPE_HEAD_BYTES = 5;

/** A lower tag is the length of a Latin-1 string. */
export const SMALL_INTEGER = 0x80;
export const NULL = 0xc0;
export const FALSE = 0xc1;
export const TRUE = 0xc2;
export const INT16 = 0xc3;
export const INT32 = 0xc4;
export const FLOAT64 = 0xc5;
export const UTF8 = 0xc6;
export const UTF16 = 0xc7;
export const ARRAY = 0xc8;
export const OBJECT = 0xc9;
export const JSON_TEXT = 0xca;

export const MAX_DEPTH = 32;
export const MAX_ITEMS = 0xffffff;
/** V8 keeps more members in a hash table, which no shape helps to fill. */
export const MAX_KEYS = 127;
export const MAX_KEY_BYTES = 64;
export const MAX_SHAPES = 256;
export const MAX_SHAPES_BYTES = 0xffff;

/** The head, an object's tag and the number of its shape, and a shape without keys. */
const EMPTY_OBJECT_BYTES = HEAD_BYTES + 3 + SHAPE_HEAD_BYTES;

/** Whether a message stands for `{}`. */
export function isEmptyObjectMessage(message: Uint8Array): boolean {
  return message.length === EMPTY_OBJECT_BYTES && message[0] === MARK && message[HEAD_BYTES] === OBJECT;
}

/** What an object takes as JSON beside its values. */
export function jsonBytesOf(keys: readonly string[]): number {
  return Buffer.byteLength(JSON.stringify(keys)) + keys.length;
}
