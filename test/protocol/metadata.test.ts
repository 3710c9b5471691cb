import { expect, test } from '@jest/globals';
import {
  type Credentials,
  decodeComposite,
  decodeCredentials,
  decodeRouting,
  encodeComposite,
  encodeCredentials,
  encodeRouting,
  MimeType,
  type ZipkinContext,
} from 'nestjs-rsocket/core';
import { ByteReader } from '../../lib/frames/byte-reader.js';
import { ByteWriter } from '../../lib/frames/byte-writer.js';
import { credentialsMimeType, readCredentials } from '../../lib/metadata/authentication.js';
import { readMimeTypes, writeMimeType } from '../../lib/metadata/mime-types.js';
import { readZipkin, writeZipkin } from '../../lib/metadata/zipkin.js';
import { hex } from '../support/raw-peer.js';

const expectBytes = (bytes: Uint8Array, digits: string) =>
  expect(Buffer.from(bytes).toString('hex')).toBe(digits.replace(/ /g, ''));
const readerOf = (digits: string) => new ByteReader('An entry', hex(digits));
const entriesOf = (digits: string) =>
  decodeComposite(hex(digits)).map(({ mimeType, content }) => [mimeType, Buffer.from(content).toString()]);

test('a composite entry has a well-known id, or a name whose length is stored less one', () => {
  const bytes = 'a1 000002 6869  02 612f62 000000';
  const entries = [
    ['text/plain', 'hi'],
    ['a/b', ''],
  ];
  expectBytes(encodeComposite(entries.map(([mimeType, content]) => ({ mimeType, content }))), bytes);
  expect(entriesOf(bytes)).toEqual(entries);
});

test.each([
  ['application/avro', '80'],
  ['application/cbor', '81'],
  ['application/json', '85'],
  ['application/octet-stream', '86'],
  ['application/vnd.google.protobuf', '89'],
  ['audio/aac', '8c'],
  ['image/bmp', '94'],
  ['multipart/mixed', '9d'],
  ['video/H264', 'a3'],
  ['application/cloudevents+json', 'a8'],
  ['message/x.rsocket.mime-type.v0', 'fa'],
  ['message/x.rsocket.accept-mime-types.v0', 'fb'],
  ['message/x.rsocket.authentication.v0', 'fc'],
  ['message/x.rsocket.tracing-zipkin.v0', 'fd'],
  ['message/x.rsocket.routing.v0', 'fe'],
  ['message/x.rsocket.composite-metadata.v0', 'ff'],
])('%s is the byte %s, and may be spelled out too', (mimeType, id) => {
  expectBytes(encodeComposite([{ mimeType, content: '' }]), `${id} 000000`);
  const spelled = Buffer.from([mimeType.length - 1, ...Buffer.from(mimeType)]).toString('hex');
  expect(entriesOf(`${id} 000000 ${spelled} 000000`).map(([type]) => type)).toEqual([mimeType, mimeType]);
});

test('ids that Java lacks are read but not written, and unassigned ones are skipped', () => {
  expect(entriesOf('a9 000000  c0 000001 00  aa 000001 78')).toEqual([
    ['application/x-capnp', ''],
    ['application/x-flatbuffers', 'x'],
  ]);
  expect(encodeComposite([{ mimeType: 'application/x-capnp', content: '' }])[0]).toBe(18);
});

test('an entry is named by 1 to 128 ASCII characters', () => {
  const named = (mimeType: string) => encodeComposite([{ mimeType, content: '' }]);
  expect(named('n'.repeat(128))[0]).toBe(0x7f);
  for (const name of ['', 'n'.repeat(129), 'é']) expect(() => named(name)).toThrow('1 to 128 ASCII characters');
});

test('routing tags have their true length in bytes, up to 255', () => {
  expectBytes(encodeRouting('a.b', 'é', ''), '03 612e62 02 c3a9 00');
  expect(decodeRouting(hex('03 612e62 02 c3a9 00'))).toEqual(['a.b', 'é', '']);
  expect(encodeRouting('r'.repeat(255))[0]).toBe(255);
  expect(() => encodeRouting('é'.repeat(128))).toThrow('is 256 bytes long');
});

test.each<[Credentials, string]>([
  [{ type: 'simple', username: 'é', password: 'pw' }, '80 0002 c3a9 7077'],
  [{ type: 'bearer', token: 'tk' }, '81 746b'],
  [{ type: 'custom', name: 'key', data: hex('01') }, '02 6b6579 01'],
  [{ type: 'custom', name: 5, data: hex('01') }, '85 01'],
])('the credentials %j are %s', (credentials, bytes) => {
  expect(credentialsMimeType(credentials)).toBe(MimeType.AUTHENTICATION);
  expectBytes(encodeCredentials(credentials), bytes);
  expect(decodeCredentials(hex(bytes))).toEqual(credentials);
});

test.each([
  [{ type: 'simple', username: 'u', password: 'pw' }, 'basic', '00000001 75 7077'],
  [{ type: 'bearer', token: 'tk' }, 'bearer', '746b'],
] as const)('the legacy form of %j has no type byte', (credentials, name, bytes) => {
  const mimeType = `message/x.rsocket.authentication.${name}.v0`;
  expect(credentialsMimeType({ ...credentials, legacy: true })).toBe(mimeType);
  expectBytes(encodeCredentials({ ...credentials, legacy: true }), bytes);
  expect(readCredentials(mimeType, readerOf(bytes))).toEqual(credentials);
});

test.each([0, 1, 128, 2.5])(
  'the number %d is refused for custom credentials, as it would mean another type',
  (name) => {
    expect(() => encodeCredentials({ type: 'custom', name, data: hex('') })).toThrow('from 2 to 127');
  },
);

test('a per-stream MIME type and an accept list are types without content', () => {
  const writer = new ByteWriter();
  for (const type of [MimeType.CBOR, 'a/b']) writeMimeType(writer, type);
  expectBytes(writer.view(), '81 02612f62');
  expect(readMimeTypes(readerOf('81 02612f62'))).toEqual([MimeType.CBOR, 'a/b']);
});

const [a, b, c] = ['0102030405060708', 'f1f2f3f4f5f6f7f8', '00000000000000ff'];

test.each<[ZipkinContext, string]>([
  [{}, '00'],
  [{ sampling: 'unsampled' }, '10'],
  [{ traceId: a, spanId: b, sampling: 'sampled' }, `a0 ${a} ${b}`],
  [{ traceId: b + a, spanId: b, parentId: c, sampling: 'debug' }, `cc ${b}${a} ${b} ${c}`],
])('the Zipkin context %j is %s', (context, bytes) => {
  const writer = new ByteWriter();
  writeZipkin(writer, context);
  expectBytes(writer.view(), bytes);
  expect(readZipkin(readerOf(bytes))).toEqual(context);
});

test('metadata that is cut short says which', () => {
  expect(() => decodeComposite(hex('a1 000003 6869'))).toThrow('Composite metadata is cut short');
  expect(() => decodeRouting(hex('03 61'))).toThrow('Routing metadata is cut short');
  expect(() => decodeCredentials(hex('80 0009 61'))).toThrow('Authentication metadata is cut short');
});
