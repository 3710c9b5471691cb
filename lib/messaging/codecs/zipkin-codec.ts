import { ByteReader } from '../../frames/byte-reader.js';
import { ByteWriter } from '../../frames/byte-writer.js';
import { MimeType } from '../../metadata/mime-types.js';
import { readZipkin, writeZipkin, type ZipkinContext } from '../../metadata/zipkin.js';
import type { Codec } from './codec.js';

/** Makes a Zipkin entry a metadata value like any other, under its MIME type. */
export const zipkinCodec: Codec = {
  mimeTypes: [MimeType.ZIPKIN],
  encode(value: unknown): Uint8Array {
    const writer = new ByteWriter(40);
    writeZipkin(writer, value as ZipkinContext);
    return writer.view();
  },
  decode: (bytes: Uint8Array): ZipkinContext => readZipkin(new ByteReader('A Zipkin entry', bytes)),
};
