import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import { MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  ErrorCode,
  Inbound,
  MimeType,
  RouteOptions,
  RSocketController,
  RSocketRecordBuilder,
} from 'nestjs-rsocket';
import protobuf from 'protobufjs';
import { of } from 'rxjs';
import { clientFor, serve } from '../support/nest.js';
import { foreignConnection, routed } from '../support/raw-calls.js';
import { all, failureOf } from '../support/waiting.js';
import { protobufCodec } from './protobuf.codec.js';

const { root } = protobuf.parse('syntax = "proto3"; message Price { string symbol = 1; int32 cents = 2; }');
const Price = root.lookupType('Price');
const hex = (text: string) => Buffer.from(text, 'hex');
const describeValue = (value: unknown) => (Buffer.isBuffer(value) ? `bytes ${value.toString('hex')}` : inspect(value));

// prettier-ignore
@RSocketController()
class Handlers {
  @MessagePattern('echo') echo(@Payload() data: unknown) { return data; }
  @MessagePattern('any') any(@Payload() data: unknown) { return describeValue(data); }
  @MessagePattern('text') text(@Payload() data: string) { return describeValue(data); }
  @MessagePattern('bytes') bytes(@Payload() data: Buffer) { return describeValue(data); }
  @MessagePattern('raw') @RouteOptions({ as: 'text' }) raw(@Payload() data: unknown) { return describeValue(data); }
  @MessagePattern('bigint') bigint() { return of(1, { n: 1n }); }
  @ChannelPattern('items') items(@Payload() items: Inbound<unknown>) { return items; }
  @MessagePattern('double') @RouteOptions({ type: Price }) double(@Payload() price: { cents: number }) {
    return Price.create({ ...price, cents: price.cents * 2 });
  }
}

describe('between two of our ends', () => {
  const TEXTS = ['', '123', 'null', '"quoted"', '{"a":', 'żółw 🐢', '\n'];
  const BYTES = [Buffer.alloc(0), hex('00ff'), Buffer.from('{"a":1}')];
  const VALUES = [0, -1.5, false, null, [], { a: [1, { b: '2' }] }];

  test.each([
    [MimeType.JSON, [...TEXTS, ...BYTES, ...VALUES]],
    ['Application/JSON; charset=UTF-8', [...TEXTS, ...BYTES, ...VALUES]],
    ['application/vnd.api+json', [...TEXTS, ...BYTES, ...VALUES]],
    [MimeType.CBOR, [...TEXTS, ...BYTES, ...VALUES, 2n ** 70n]],
    [MimeType.TEXT, [...TEXTS, ...BYTES]],
    [MimeType.BYTES, [...TEXTS, ...BYTES]],
  ])('every value round-trips exactly under %s', async (dataMimeType, values) => {
    const { client } = await serve([Handlers], { client: { dataMimeType } });
    const replies = await Promise.all(values.map((value) => all(client.request('echo', value))));
    expect(replies).toEqual(values.map((value) => [value]));
    expect(await all(client.channel('items', [...values, undefined]))).toEqual([...values, undefined]);
    expect(await all(client.request('echo'))).toEqual([]);
  });

  test('a declared type changes nothing, and `as` gives what was sent', async () => {
    const { client } = await serve([Handlers]);
    expect(await all(client.request('text', 123))).toEqual(['123']);
    expect(await all(client.request('raw', { a: 1 }))).toEqual([`'{"a":1}'`]);
    expect(await all(client.request('echo', 'hi', { as: 'bytes' }))).toEqual([Buffer.from('hi')]);
    expect(await all(client.request('echo', [1], { as: 'text' }))).toEqual(['[1]']);
  });
});

describe('from another library', () => {
  test.each<[string, string, string | Uint8Array, string]>([
    [MimeType.JSON, 'any', '123', '123'],
    [MimeType.JSON, 'any', '"quoted"', "'quoted'"],
    [MimeType.JSON, 'any', 'bare words', "'bare words'"],
    [MimeType.JSON, 'any', '', 'undefined'],
    [MimeType.JSON, 'text', '123', "'123'"],
    [MimeType.JSON, 'text', '"quoted"', `'"quoted"'`],
    [MimeType.JSON, 'text', '{"a":', `'{"a":'`],
    [MimeType.JSON, 'bytes', hex('00ff'), 'bytes 00ff'],
    [MimeType.CBOR, 'any', 'bob', "'bob'"],
    [MimeType.CBOR, 'any', '1', "'1'"],
    [MimeType.CBOR, 'any', hex('a1616101'), '{ a: 1 }'],
    [MimeType.TEXT, 'any', '123', "'123'"],
    [MimeType.BYTES, 'any', '1', 'bytes 31'],
    ['image/x-unknown', 'bytes', '1', 'bytes 31'],
  ])('under %s, the handler %s takes %j for %s', async (dataMimeType, route, data, expected) => {
    const { url } = await serve([Handlers]);
    const { ask } = await foreignConnection(url, { dataMimeType });
    // The reply is a string, and comes back bare.
    expect(await ask(route, data)).toBe(expected);
  });

  test('encodeStrings puts strings through the codec', async () => {
    const { url } = await serve([Handlers], { server: { encodeStrings: true } });
    expect(await (await foreignConnection(url)).ask('echo', 'bare')).toBe('"bare"');
  });

  test.each<[string, string | Uint8Array, RegExp]>([
    [MimeType.JSON, '{"password": hunter2}', /not valid application\/json/],
    [MimeType.JSON, hex('ff'), /not valid application\/json/],
    [MimeType.JSON, '['.repeat(257) + ']'.repeat(257), /limits.maxDepth \(256\)/],
    [MimeType.CBOR, hex('a161'), /not valid application\/cbor/],
    ['image/x-unknown', '1', /No codec is registered for the MIME type "image\/x-unknown"/],
  ])('data that is not %s fails that call alone, with the cause (%#)', async (dataMimeType, data, cause) => {
    const { url } = await serve([Handlers]);
    const { ask } = await foreignConnection(url, { dataMimeType });
    const error = await failureOf(ask('any', data));
    expect(error).toMatchObject({ errorCode: ErrorCode.INVALID, message: expect.stringMatching(cause) });
    expect(error.message).not.toContain('hunter2');
    expect(await ask('text', 'next')).toBe("'next'");
  });
});

test('a value that cannot be encoded fails that call alone, on either side', async () => {
  const { client, logs } = await serve([Handlers]);
  const seen: unknown[] = [];
  const error = await failureOf(client.stream('bigint').forEach((item) => seen.push(item)));
  expect([seen, error.message]).toEqual([[1], expect.stringMatching(/reply of "bigint" was not sent.*BigInt/)]);
  expect(logs).toEqual([expect.stringContaining('BigInt')]);
  expect((await failureOf(client.request('echo', 1n))).message).toMatch(/call to "echo" was not sent.*BigInt/);
  expect((await failureOf(client.channel('items', [1, 1n]))).message).toMatch(/item for "items" was not sent.*BigInt/);
  expect((await failureOf(client.request('x'.repeat(256)))).message).toMatch(/255/);
  expect(await all(client.request('echo', 1))).toEqual([1]);
});

describe('a MIME type for one call', () => {
  test('picks the codec, and interleaves with JSON and bytes', async () => {
    const { client } = await serve([Handlers]);
    const cbor = new RSocketRecordBuilder(2n ** 70n).setOptions({ mimeType: MimeType.CBOR }).build();
    const calls = [client.send('echo', cbor), client.send('echo', hex('7b')), client.send('echo', { a: 1 })];
    expect(await Promise.all(calls.map(all))).toEqual([[2n ** 70n], [hex('7b')], [{ a: 1 }]]);
  });

  test('and an accept list are honoured for other libraries too', async () => {
    const { url, client } = await serve([Handlers]);
    const { connection } = await foreignConnection(url);
    const accept = Buffer.concat([hex('02'), Buffer.from('x/y'), hex('81')]);
    const reply = await connection.requestResponse({
      metadata: routed('echo', [MimeType.DATA_MIME_TYPE, hex('81')], [MimeType.ACCEPT_MIME_TYPES, accept]),
      data: hex('a1616101'),
    });
    expect([reply!.data, reply!.metadata!].map((bytes) => Buffer.from(bytes).toString('hex'))).toEqual([
      'a1616101',
      'fa00000181',
    ]);
    const error = await failureOf(client.request('echo', {}, { accept: ['x/y'] }));
    expect(error.message).toMatch(/any of the accepted MIME types: "x\/y"/);
  });
});

describe('the Protobuf codec', () => {
  const [mimeType] = protobufCodec.mimeTypes;
  const codecs = [protobufCodec];

  test('serves a connection or one call, empty messages included', async () => {
    const { url, client } = await serve([Handlers], { server: { codecs }, client: { codecs } });
    const whole = clientFor(url, { codecs, dataMimeType: mimeType });
    const price = Price.create({ symbol: 'ACME', cents: 21 });
    for (const call of [
      whole.request('double', price, { type: Price }),
      client.request('double', price, { type: Price, mimeType }),
    ]) {
      expect(await all(call)).toMatchObject([{ symbol: 'ACME', cents: 42 }]);
    }
    expect(await all(whole.request('double', Price.create(), { type: Price }))).toMatchObject([{ cents: 0 }]);
    expect((await failureOf(whole.request('echo', price))).message).toContain('Give the message type');
    const { ask } = await foreignConnection(url, { dataMimeType: mimeType });
    expect(await ask('double', hex('1015'))).toBe('\x10\x2a');
  });

  test('is the one that the manual shows', () => {
    const read = (path: string) => readFileSync(new URL(path, import.meta.url), 'utf8');
    expect(read('../../docs/metadata-and-security.md')).toContain(read('protobuf.codec.ts'));
  });
});
