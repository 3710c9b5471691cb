import { ByteWriter } from '../../frames/byte-writer.js';
import { MAX_UINT31 } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { type Credentials, credentialsMimeType, writeCredentials } from '../../metadata/authentication.js';
import { beginEntry, endEntry, writeEntry } from '../../metadata/composite.js';
import { MimeType, writeMimeType } from '../../metadata/mime-types.js';
import { writeTag } from '../../metadata/routing.js';
import { BoundedCache } from '../bounded-cache.js';
import { UnsendableError } from '../codecs/codec.js';
import type { Format } from '../codecs/codec-registry.js';
import { encodeValue } from '../codecs/values.js';
import { checkCursor, CURSOR_MIME_TYPE, RESUBSCRIBE_MIME_TYPE } from '../cursors.js';
import { DEADLINE_MIME_TYPE, HELLO_MIME_TYPE, writeBareEntries } from './hello.js';
import type { MetadataNames, MetadataValues } from './metadata-names.js';

/** What is to be said in a payload's metadata. */
export interface Outgoing {
  route?: string | undefined;
  auth?: Credentials | undefined;
  values?: MetadataValues | undefined;
  mimeType?: string | undefined;
  accept?: readonly string[] | undefined;
  cursor?: string | undefined;
  keepsCursors?: boolean | undefined;
  resubscribes?: boolean | undefined;
  timeLeftMs?: number | undefined;
  hello?: Uint8Array | undefined;
  /** Ends the hello. */
  offer?: Uint8Array | undefined;
  /** Of the data. */
  encodeStrings?: boolean | undefined;
}

const SCRATCH_BYTES = 4096;

let scratch: ByteWriter | undefined;
const plainRoutes = new BoundedCache<string, Uint8Array>(2048);

/** Composite metadata that holds a route and nothing else, as most requests have. */
export function routeOnly(route: string): Uint8Array {
  let metadata = plainRoutes.get(route);
  if (!metadata) {
    const writer = new ByteWriter();
    writeRoute(writer, route);
    plainRoutes.set(route, (metadata = new Uint8Array(writer.view())));
  }
  return metadata;
}

/** Gives nothing if there is nothing to say. Throws if the connection's metadata type has no way to say it. */
export function encodeMetadata(
  outgoing: Outgoing,
  format: Format,
  names: MetadataNames,
  encodeStrings: boolean,
): Uint8Array | undefined {
  // A codec may make a call of its own while this one is being written.
  const writer = scratch ?? new ByteWriter(SCRATCH_BYTES);
  scratch = undefined;
  if (format.mimeType === MimeType.COMPOSITE) writeComposite(writer, outgoing, names, encodeStrings);
  else writeSingle(writer, outgoing, format, names);
  const metadata = writer.length > 0 ? writer.take() : undefined;
  if (writer.bytes.length === SCRATCH_BYTES) scratch = writer;
  return metadata;
}

/** Brings the deadline of a request up to date after it has waited. The metadata must have been written with one. */
export function setTimeLeft(metadata: Uint8Array, timeLeftMs: number): void {
  new DataView(metadata.buffer, metadata.byteOffset).setUint32(metadata.length - 4, wholeMs(timeLeftMs));
}

function wholeMs(ms: number): number {
  return Math.max(0, Math.min(MAX_UINT31, Math.ceil(ms)));
}

function writeComposite(writer: ByteWriter, outgoing: Outgoing, names: MetadataNames, encodeStrings: boolean): void {
  const { route, auth, values, mimeType, accept, hello } = outgoing;
  const bare: boolean[] | undefined = hello && [];
  if (route) writeRoute(writer, route);
  if (auth) {
    const start = beginEntry(writer, credentialsMimeType(auth));
    writeCredentials(writer, auth);
    endEntry(writer, start);
  }
  if (mimeType) writeMimeTypes(writer, MimeType.DATA_MIME_TYPE, [mimeType]);
  if (accept) writeMimeTypes(writer, MimeType.ACCEPT_MIME_TYPES, accept);
  if (outgoing.cursor !== undefined)
    writeEntry(writer, CURSOR_MIME_TYPE, checkCursor(outgoing.cursor, UnsendableError));
  else if (outgoing.keepsCursors) writeEntry(writer, CURSOR_MIME_TYPE, '');
  if (outgoing.resubscribes) writeEntry(writer, RESUBSCRIBE_MIME_TYPE, '1');
  for (const name of values ? Object.keys(values) : []) {
    const value = values![name];
    if (value === undefined || value === null) continue;
    const rule = names.forName(name);
    if (rule.isReserved) throw new UnsendableError(`Metadata can't be sent as ${quote(rule.mimeType)}.`);
    for (const item of names.isList(rule, value) ? value : [value]) {
      const content = names.encode(rule, item, encodeStrings);
      writeEntry(writer, rule.mimeType, content);
      bare?.push(typeof item === 'string' && content === item);
    }
  }
  // It comes last, where `setTimeLeft` finds it.
  if (outgoing.timeLeftMs !== undefined) {
    const start = beginEntry(writer, DEADLINE_MIME_TYPE);
    endEntry(writer.uint32(wholeMs(outgoing.timeLeftMs)), start);
  }
  if (!hello) return;
  const start = beginEntry(writer, HELLO_MIME_TYPE);
  writeBareEntries(writer.append(hello), bare!);
  if (outgoing.offer) writer.append(outgoing.offer);
  endEntry(writer, start);
}

function writeRoute(writer: ByteWriter, route: string): void {
  const start = beginEntry(writer, MimeType.ROUTING);
  writeTag(writer, route);
  endEntry(writer, start);
}

function writeMimeTypes(writer: ByteWriter, entryType: string, mimeTypes: readonly string[]): void {
  const start = beginEntry(writer, entryType);
  for (const mimeType of mimeTypes) writeMimeType(writer, mimeType);
  endEntry(writer, start);
}

/** Metadata of any other type holds one thing: a route, an object, or one value that is mapped to that type. */
function writeSingle(writer: ByteWriter, outgoing: Outgoing, format: Format, names: MetadataNames): void {
  const { route, auth, values = {}, mimeType, accept } = outgoing;
  const given = Object.keys(values).filter((name) => values[name] !== undefined && values[name] !== null);
  const noRoom = (what: string): Error =>
    new UnsendableError(
      `The metadata MIME type ${quote(format.mimeType)} has no room for ${what}. Use composite metadata.`,
    );
  if (auth) throw noRoom('credentials');
  if (outgoing.cursor !== undefined) throw noRoom('a cursor');
  if (mimeType || accept) throw noRoom('a MIME type');
  const only = !route && given.length === 1 ? names.forName(given[0]) : undefined;
  if (only?.format.mimeType === format.mimeType) writer.append(names.encode(only, values[given[0]], false));
  else if (!route && given.length === 0) return;
  else if (format.family) writer.append(encodeValue({ ...values, route: route || undefined }, format, false));
  else if (given.length > 0) throw noRoom(`the entry ${quote(given[0])}`);
  else if (format.mimeType === MimeType.ROUTING) writeTag(writer, route!);
  else if (format.raw === 'text') writer.append(route!);
  else throw noRoom('a route');
}
