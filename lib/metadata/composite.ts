import { ByteReader } from '../frames/byte-reader.js';
import { ByteWriter } from '../frames/byte-writer.js';
import { MAX_FRAME_BYTES } from '../frames/frame.js';
import { readMimeType, writeMimeType } from './mime-types.js';

/** One entry of composite metadata. */
export interface MetadataEntry {
  readonly mimeType: string;
  readonly content: Uint8Array;
}

/** Starts an entry. Write its content, then pass the result to `endEntry`. */
export function beginEntry(writer: ByteWriter, mimeType: string): number {
  writeMimeType(writer, mimeType);
  return writer.beginSection();
}

export function endEntry(writer: ByteWriter, start: number): void {
  if (writer.length - start > MAX_FRAME_BYTES)
    throw new RangeError(`A metadata entry is over ${MAX_FRAME_BYTES} bytes.`);
  writer.endSection(start);
}

export function writeEntry(writer: ByteWriter, mimeType: string, content: Uint8Array | string): void {
  const start = beginEntry(writer, mimeType);
  endEntry(writer.append(content), start);
}

export interface EntryVisitor {
  onEntry(mimeType: string, content: ByteReader): void;
}

/** Reads in place. Entries with an unassigned well-known id are skipped. */
export function readEntries(metadata: Uint8Array, visitor: EntryVisitor): void {
  const reader = new ByteReader('Composite metadata', metadata);
  while (reader.remaining > 0) {
    const mimeType = readMimeType(reader);
    const content = reader.section('A metadata entry', reader.uint24());
    if (mimeType !== undefined) visitor.onEntry(mimeType, content);
  }
}

/** Joins entries into composite metadata. Text is written as UTF-8. */
export function encodeComposite(entries: Iterable<{ mimeType: string; content: Uint8Array | string }>): Uint8Array {
  const writer = new ByteWriter();
  for (const { mimeType, content } of entries) writeEntry(writer, mimeType, content);
  return new Uint8Array(writer.view());
}

/** Splits composite metadata into its entries, in order. Throws if it is malformed. */
export function decodeComposite(metadata: Uint8Array): MetadataEntry[] {
  const entries: MetadataEntry[] = [];
  readEntries(metadata, { onEntry: (mimeType, content) => entries.push({ mimeType, content: content.slice() }) });
  return entries;
}
