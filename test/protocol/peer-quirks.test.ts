import { expect, test } from '@jest/globals';
import { ErrorCode } from 'nestjs-rsocket/core';
import { coreServer, Recorder, textOf, withRawClient, withRawServer } from '../support/core.js';
import { Flag, frame, hex, prefixed, RawPeer, setupFrame } from '../support/raw-peer.js';
import { deferred } from '../support/waiting.js';

const { NEXT, COMPLETE, FOLLOWS } = Flag;
const payload = (flags: number, data = '') => frame('PAYLOAD', 1, { flags, data });

test.each([
  ['Java: NEXT on all, COMPLETE on the last', [NEXT | FOLLOWS, NEXT | FOLLOWS, NEXT | COMPLETE]],
  ['Go 0.8: COMPLETE on the first', [NEXT | FOLLOWS | COMPLETE, NEXT | FOLLOWS, NEXT]],
  ['Rust: flags on the first only', [NEXT | FOLLOWS | COMPLETE, FOLLOWS, 0]],
  ['NEXT on the first, COMPLETE on the last', [NEXT | FOLLOWS, FOLLOWS, COMPLETE]],
])('the last item is joined from fragments of one byte (%s)', async (_name, flags) => {
  const { client, peer } = await withRawServer();
  const replies = new Recorder();
  client.requestStream({}, 1, replies);
  await peer.next();
  peer.send(...flags.map((each, index) => payload(each, 'abc'[index])));
  expect(await replies.ended).toEqual(['abc', '<complete>']);
});

test('a request is joined from continuations without NEXT (Rust)', async () => {
  const { peer } = await withRawClient();
  peer.send(frame('REQUEST_RESPONSE', 1, { flags: FOLLOWS, data: 'a' }), payload(FOLLOWS, 'b'), payload(0, 'c'));
  expect(await peer.next()).toMatchObject({ text: 'abc' });
});

test('a PAYLOAD with neither NEXT nor COMPLETE is an empty item (Python)', async () => {
  const { client, peer } = await withRawServer();
  const replies = new Recorder();
  client.requestStream({}, 2, replies);
  await peer.next();
  peer.send(payload(0), payload(COMPLETE));
  expect(await replies.ended).toEqual(['', '<complete>']);
});

test('fragments go out as Java reads them, together, and the completion apart', async () => {
  const { client, peer } = await withRawServer({ fragmentBytes: 64 });
  const stream = client.requestChannel({ metadata: Buffer.alloc(60), data: Buffer.alloc(70) }, 1, {});
  stream.request(1);
  stream.next({ data: Buffer.alloc(60) });
  stream.complete();
  const frames = await peer.send(frame('REQUEST_N', 1, { requestN: 1 })).settle();
  expect(frames.map(({ type, flags, metadata, data }) => [type, flags, metadata?.length, data?.length])).toEqual([
    ['REQUEST_CHANNEL', Flag.METADATA | FOLLOWS, 51, 0],
    ['PAYLOAD', Flag.METADATA | NEXT | FOLLOWS, 9, 46],
    ['PAYLOAD', NEXT, undefined, 24],
    ['REQUEST_N', 0, undefined, undefined],
    ['PAYLOAD', NEXT | FOLLOWS, undefined, 58],
    ['PAYLOAD', NEXT, undefined, 2],
    ['PAYLOAD', COMPLETE, undefined, 0],
  ]);
});

test('a fragmented response has COMPLETE on its last fragment alone', async () => {
  const { peer } = await withRawClient(undefined, { fragmentBytes: 64 });
  const frames = await peer.send(frame('REQUEST_RESPONSE', 1, { data: 'x'.repeat(120) })).settle();
  expect(frames.map(({ flags }) => flags)).toEqual([NEXT | FOLLOWS, NEXT | FOLLOWS, NEXT | COMPLETE]);
});

test('a REQUEST_N between fragments is taken as credit', async () => {
  const { peer } = await withRawClient();
  await peer.send(frame('REQUEST_CHANNEL', 1, { requestN: 1 })).settle();
  peer.send(payload(NEXT | FOLLOWS, 'a'), frame('REQUEST_N', 1, { requestN: 1 }), payload(NEXT, 'b'));
  expect(await peer.next()).toMatchObject({ text: 'ab' });
});

test('a channel completes without waiting for a REQUEST_N that may never come (Java)', async () => {
  const { client, peer } = await withRawServer();
  client.requestChannel({ data: 'a' }, 1, {}).complete();
  expect(await peer.settle()).toMatchObject([
    { type: 'REQUEST_CHANNEL', flags: 0 },
    { type: 'PAYLOAD', flags: COMPLETE },
  ]);
});

test('COMPLETE on REQUEST_CHANNEL ends the input, and a stray NEXT does nothing (Python, Go)', async () => {
  const { peer, accepted } = await withRawClient();
  peer.send(frame('REQUEST_CHANNEL', 1, { flags: COMPLETE | NEXT, requestN: 1, data: 'a' }));
  expect(await peer.settle()).toMatchObject([{ flags: NEXT, text: 'a' }, { flags: COMPLETE }]);
  expect(accepted.openStreams).toBe(0);
});

test('items without credit are taken, and frames after the end are not (Rust)', async () => {
  const { client, peer } = await withRawServer();
  const replies = new Recorder();
  client.requestStream({}, 1, replies);
  await peer.next();
  peer.send(payload(NEXT, 'a'), payload(NEXT, 'b'), frame('ERROR', 1, { code: 0x201, data: 'no' }), payload(COMPLETE));
  expect(await peer.settle()).toEqual([]);
  expect(replies.heard).toEqual(['a', 'b', '<APPLICATION_ERROR: no>']);
});

test("a responder's CANCEL ends the input alone, even between the fragments of a reply (Java)", async () => {
  const { client, peer } = await withRawServer();
  const replies = new Recorder();
  const stream = client.requestChannel({}, 5, replies);
  await peer.next();
  peer.send(frame('REQUEST_N', 1, { requestN: 5 }), payload(NEXT | FOLLOWS, 'a'));
  await peer.send(frame('CANCEL', 1, { flags: COMPLETE }), payload(NEXT, 'b')).settle();
  stream.next({ data: 'unwanted' });
  expect(await peer.send(payload(COMPLETE)).settle()).toEqual([]);
  expect(replies.heard).toEqual(['<cancel>', 'ab', '<complete>']);
  expect(client.openStreams).toBe(0);
});

test.each([
  [false, COMPLETE],
  [true, NEXT | COMPLETE],
])('with emptyResponseAsItem %s, an empty response has the flags %d', async (emptyResponseAsItem, flags) => {
  const { peer } = await withRawClient({ requestResponse() {} }, { emptyResponseAsItem });
  expect(await peer.send(frame('REQUEST_RESPONSE', 1)).next()).toMatchObject({ type: 'PAYLOAD', flags, text: '' });
});

test('METADATA_PUSH is taken without its flag and off stream 0 (Rust), and sent with the flag', async () => {
  const pushed = deferred<Uint8Array>();
  const { peer, accepted } = await withRawClient({ metadataPush: pushed.resolve });
  peer.send(prefixed(hex('00000003 3000 6869')));
  accepted.pushMetadata(await pushed.promise);
  expect(await peer.next()).toMatchObject({ streamId: 0, flags: Flag.METADATA, metadataText: 'hi' });
});

test('a client echoes a KEEPALIVE that asks for it, as a Java server does', async () => {
  const { peer } = await withRawServer();
  peer.send(frame('KEEPALIVE', 0, { flags: Flag.RESPOND, position: 77, data: 'hi' }));
  expect(await peer.next()).toMatchObject({ type: 'KEEPALIVE', flags: 0, position: 0, text: 'hi' });
});

test('a server with leases sends none to a client that did not ask for them', async () => {
  const { peer } = await withRawClient(undefined, { lease: { required: false } });
  expect(await peer.send(frame('REQUEST_RESPONSE', 1)).settle()).toMatchObject([{ type: 'PAYLOAD' }]);
});

test('a lease of zero is taken, and a client can grant none (Go)', async () => {
  const { client, peer } = await withRawServer({ lease: { strategy: 'none' } });
  expect(await peer.send(frame('LEASE', 0, { ttlMs: 60_000, requests: 5 })).settle()).toEqual([]);
  expect(client.availability).toBe(1);
  await peer.send(frame('LEASE', 0, { ttlMs: 0, requests: 0 })).settle();
  expect(client.availability).toBe(0);
});

test('CONNECTION_CLOSE goes to another library only when its streams have finished', async () => {
  const reply = deferred<{ data: string }>();
  const { peer, accepted } = await withRawClient({ requestResponse: () => reply.promise });
  await peer.send(frame('REQUEST_RESPONSE', 1)).settle();
  const closing = accepted.close(20_000);
  expect(await peer.settle()).toEqual([]);
  reply.resolve({ data: 'a' });
  expect(await peer.rest()).toMatchObject([{ text: 'a' }, { streamId: 0, code: ErrorCode.CONNECTION_CLOSE }]);
  await closing;
});

test('"Disposed" ends a connection without a line in the log (Java)', async () => {
  const { peer, accepted, logs } = await withRawClient();
  expect(await peer.send(frame('ERROR', 0, { code: 0x101, data: 'Disposed' })).rest()).toEqual([]);
  expect(await accepted.closed).toMatchObject({ message: 'Disposed', remote: true });
  expect(logs).toEqual([]);
});

test("positions count frames off stream 0; a peer's own are not trusted; RESUME may say version 0.1", async () => {
  const { url } = await coreServer(undefined, { resume: true });
  const token = hex('ff fe');
  const first = await RawPeer.setUp(url, { token });
  await first.send(frame('METADATA_PUSH', 0, { metadata: 'x' }), frame('REQUEST_RESPONSE', 1, { data: 'ab' })).next();
  first.send(frame('KEEPALIVE', 0, { flags: Flag.RESPOND, position: 8 }));
  expect(await first.next()).toMatchObject({ type: 'KEEPALIVE', position: 8 });
  // As text, this token would be the same.
  const other = await RawPeer.connect(url);
  expect(await other.send(setupFrame({ token: hex('fe ff') })).settle()).toEqual([]);

  const second = await RawPeer.connect(url);
  const positions = { lastReceivedPosition: 0, firstAvailablePosition: 0 };
  second.send(frame('RESUME', 0, { majorVersion: 0, minorVersion: 1, token, ...positions }));
  const [accepted, replayed] = await second.take(2);
  expect(accepted).toMatchObject({ type: 'RESUME_OK', position: 8 });
  expect(textOf(replayed as { data: Uint8Array })).toBe('ab');
});
