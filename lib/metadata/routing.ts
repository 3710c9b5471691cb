import { ByteReader } from '../frames/byte-reader.js';
import { ByteWriter } from '../frames/byte-writer.js';
import { quote } from '../frames/quote.js';

const MAX_TAG_BYTES = 255;

export function writeTag(writer: ByteWriter, tag: string): void {
  const start = writer.uint8(0).length;
  const size = writer.append(tag).length - start;
  if (size > MAX_TAG_BYTES) {
    throw new RangeError(`Route ${quote(tag)} is ${size} bytes long; RSocket allows ${MAX_TAG_BYTES}.`);
  }
  writer.bytes[start - 1] = size;
}

export function readTag(reader: ByteReader): string {
  return reader.name(reader.uint8());
}

/** The content of a routing entry. The first tag is the route. */
export function encodeRouting(...tags: string[]): Uint8Array {
  const writer = new ByteWriter();
  for (const tag of tags) writeTag(writer, tag);
  return new Uint8Array(writer.view());
}

/** The tags of a routing entry. Throws if it is malformed. */
export function decodeRouting(content: Uint8Array): string[] {
  const reader = new ByteReader('Routing metadata', content);
  const tags: string[] = [];
  while (reader.remaining > 0) tags.push(readTag(reader));
  return tags;
}
