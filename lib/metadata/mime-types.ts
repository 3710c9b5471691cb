import type { ByteReader } from '../frames/byte-reader.js';
import type { ByteWriter } from '../frames/byte-writer.js';
import { MalformedError } from '../frames/frame.js';
import { quote } from '../frames/quote.js';

/** The MIME types that this library gives a meaning to. */
export const MimeType = {
  JSON: 'application/json',
  CBOR: 'application/cbor',
  TEXT: 'text/plain',
  BYTES: 'application/octet-stream',
  DATA_MIME_TYPE: 'message/x.rsocket.mime-type.v0',
  ACCEPT_MIME_TYPES: 'message/x.rsocket.accept-mime-types.v0',
  AUTHENTICATION: 'message/x.rsocket.authentication.v0',
  ZIPKIN: 'message/x.rsocket.tracing-zipkin.v0',
  ROUTING: 'message/x.rsocket.routing.v0',
  COMPOSITE: 'message/x.rsocket.composite-metadata.v0',
} as const;

const family = (type: string, subtypes: string): string[] => subtypes.split(' ').map((name) => `${type}/${name}`);

/** The well-known types, in the order of their ids: from 0x00, and from 0x7A. */
const LOW_IDS = [
  ...family('application', 'avro cbor graphql gzip javascript json octet-stream pdf vnd.apache.thrift.binary'),
  ...family('application', 'vnd.google.protobuf xml zip'),
  ...family('audio', 'aac mp3 mp4 mpeg3 mpeg ogg opus vorbis'),
  ...family('image', 'bmp gif heic-sequence heic heif-sequence heif jpeg png tiff'),
  'multipart/mixed',
  ...family('text', 'css csv html plain xml'),
  ...family('video', 'H264 H265 VP8'),
  ...family('application', 'x-hessian x-java-object cloudevents+json x-capnp x-flatbuffers'),
];
const HIGH_IDS = [
  MimeType.DATA_MIME_TYPE,
  MimeType.ACCEPT_MIME_TYPES,
  MimeType.AUTHENTICATION,
  MimeType.ZIPKIN,
  MimeType.ROUTING,
  MimeType.COMPOSITE,
];
const FIRST_HIGH_ID = 0x7a;
/** Java and Python know no low id past this one, so the later types are written out. */
const LAST_SHARED_LOW_ID = 0x28;

const IDS = new Map<string, number>([
  ...LOW_IDS.slice(0, LAST_SHARED_LOW_ID + 1).map((type, id) => [type, id] as const),
  ...HIGH_IDS.map((type, index) => [type, FIRST_HIGH_ID + index] as const),
]);

export const WELL_KNOWN = 0x80;

export function isPrintableAscii(text: string): boolean {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code < 0x20 || code > 0x7e) return false;
  }
  return true;
}

/** `Application/JSON; charset=UTF-8` becomes `application/json`. */
export function normalizeMimeType(mimeType: string): string {
  return mimeType.split(';', 1)[0].trim().toLowerCase();
}

export function writeMimeType(writer: ByteWriter, mimeType: string): void {
  const id = IDS.get(mimeType);
  if (id === undefined) writeName(writer, mimeType);
  else writer.uint8(WELL_KNOWN | id);
}

/** Gives nothing for a well-known id that is not assigned. */
export function readMimeType(reader: ByteReader): string | undefined {
  const header = reader.uint8();
  if (header < WELL_KNOWN) return readName(reader, header);
  const id = header - WELL_KNOWN;
  return id < FIRST_HIGH_ID ? LOW_IDS[id] : HIGH_IDS[id - FIRST_HIGH_ID];
}

// Peers store a custom name's length minus one, although the spec reads otherwise.
export function writeName(writer: ByteWriter, name: string): void {
  if (name.length === 0 || name.length > 128 || !isPrintableAscii(name)) {
    throw new RangeError(`${quote(name)} can't name a metadata entry: it takes 1 to 128 ASCII characters.`);
  }
  writer.uint8(name.length - 1).append(name);
}

export function readName(reader: ByteReader, header: number): string {
  const name = reader.name(header + 1);
  // Names reach error messages and logs.
  if (!isPrintableAscii(name)) throw new MalformedError(`The name ${quote(name)} in metadata is not printable ASCII.`);
  return name;
}

/** The content of an accept list, or of a per-stream MIME type entry. */
export function readMimeTypes(reader: ByteReader): string[] {
  const types: string[] = [];
  while (reader.remaining > 0) types.push(readMimeType(reader) ?? 'an unassigned well-known id');
  return types;
}
