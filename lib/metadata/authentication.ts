import { ByteReader } from '../frames/byte-reader.js';
import { ByteWriter } from '../frames/byte-writer.js';
import { isBytes, readUint16, toUserBytes } from '../frames/bytes.js';
import { utf8Length } from '../frames/utf8.js';
import { MimeType, readName, WELL_KNOWN, writeName } from './mime-types.js';

/** What a caller presents. `legacy` stands for the MIME types of Spring Security before 5.3. */
export type Credentials =
  | { readonly type: 'bearer'; readonly token: string; readonly legacy?: boolean }
  | { readonly type: 'simple'; readonly username: string; readonly password: string; readonly legacy?: boolean }
  | {
      readonly type: 'custom';
      /** The type's name on the wire, or the number of a well-known type that is not assigned yet. */
      readonly name: string | number;
      readonly data: Uint8Array;
    };

export const LEGACY_BASIC = 'message/x.rsocket.authentication.basic.v0';
export const LEGACY_BEARER = 'message/x.rsocket.authentication.bearer.v0';
const SIMPLE = WELL_KNOWN | 0;
const BEARER = WELL_KNOWN | 1;

export function credentialsMimeType(credentials: Credentials): string {
  if (credentials.type === 'custom' || !credentials.legacy) return MimeType.AUTHENTICATION;
  return credentials.type === 'simple' ? LEGACY_BASIC : LEGACY_BEARER;
}

/** Writes the content of an entry of type `credentialsMimeType(credentials)`. No error repeats a secret. */
export function writeCredentials(writer: ByteWriter, credentials: Credentials): void {
  switch (credentials.type) {
    case 'bearer':
      if (!credentials.legacy) writer.uint8(BEARER);
      writer.append(requireText(credentials.token, 'token'));
      break;
    case 'simple': {
      const size = utf8Length(requireText(credentials.username, 'username'));
      if (size > 0xffff) throw new RangeError('auth.username is over 65535 bytes.');
      if (credentials.legacy) writer.uint32(size);
      else writer.uint8(SIMPLE).uint16(size);
      writer.append(credentials.username).append(requireText(credentials.password, 'password'));
      break;
    }
    case 'custom':
      if (typeof credentials.name === 'number') writer.uint8(WELL_KNOWN | requireFreeId(credentials.name));
      else writeName(writer, requireText(credentials.name, 'name'));
      if (!isBytes(credentials.data)) throw new TypeError('auth.data must be a Uint8Array.');
      writer.append(credentials.data);
      break;
    default:
      throw new TypeError("auth.type must be 'bearer', 'simple' or 'custom'.");
  }
}

export function readCredentials(mimeType: string, reader: ByteReader): Credentials {
  if (mimeType === LEGACY_BEARER) return { type: 'bearer', token: reader.text() };
  if (mimeType === LEGACY_BASIC) return readSimple(reader, reader.uint32());
  const header = reader.uint8();
  if (header === BEARER) return { type: 'bearer', token: reader.text() };
  if (header === SIMPLE) return readSimpleOfAnyAge(reader.slice());
  const name = header < WELL_KNOWN ? readName(reader, header) : header - WELL_KNOWN;
  return { type: 'custom', name, data: toUserBytes(reader.slice()) };
}

/** The content of an authentication entry. */
export function encodeCredentials(credentials: Credentials): Uint8Array {
  const writer = new ByteWriter();
  writeCredentials(writer, credentials);
  return new Uint8Array(writer.view());
}

/** Reads the content of an authentication entry. Throws if it is malformed. */
export function decodeCredentials(content: Uint8Array): Credentials {
  return readCredentials(MimeType.AUTHENTICATION, new ByteReader('Authentication metadata', content));
}

/** Before rsocket-java 1.0.3 the name's length was one byte. Read as two, it is then longer than the entry. */
function readSimpleOfAnyAge(content: Uint8Array): Credentials {
  const reader = new ByteReader('Authentication metadata', content);
  const isOld = readUint16(content, 0) > content.length - 2 && content[0] > 0;
  return readSimple(reader, isOld ? reader.uint8() : reader.uint16());
}

function readSimple(reader: ByteReader, nameBytes: number): Credentials {
  return { type: 'simple', username: reader.text(nameBytes), password: reader.text() };
}

function requireFreeId(id: number): number {
  if (Number.isInteger(id) && id >= 2 && id < WELL_KNOWN) return id;
  throw new RangeError(`A number as auth.name must be from 2 to 127, not ${id}.`);
}

function requireText(value: unknown, field: string): string {
  if (typeof value !== 'string') throw new TypeError(`auth.${field} must be a string.`);
  return value;
}
