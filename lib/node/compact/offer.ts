import type { ByteReader } from '../../frames/byte-reader.js';
import { ByteWriter } from '../../frames/byte-writer.js';
import { HELLO_MIME_TYPE, readHello } from '../../messaging/wire/hello.js';
import { readEntries } from '../../metadata/composite.js';
import { VERSION } from './format.js';

const OFFER_BYTES = 5;

/** The end of a hello that offers to read the compact encoding. */
export function encodeOffer(maxPayloadBytes: number): Uint8Array {
  return new ByteWriter(OFFER_BYTES).uint8(VERSION).uint32(Math.min(maxPayloadBytes, 0xffffffff)).view();
}

/** The `maxPayloadBytes` of an end whose hello has an offer, or else zero. One for a later version covers this one. */
export function findOffer(metadata: Uint8Array): number {
  let maxPayloadBytes = 0;
  const onEntry = (mimeType: string, content: ByteReader): void => {
    if (mimeType !== HELLO_MIME_TYPE || !readHello(content)?.room || content.remaining < 2) return;
    // The bits of the bare entries.
    content.slice(content.uint16());
    if (content.remaining >= OFFER_BYTES && content.uint8() >= VERSION) maxPayloadBytes = content.uint32();
  };
  readEntries(metadata, { onEntry });
  return maxPayloadBytes;
}
