import { describe, expect, test } from '@jest/globals';
import { ErrorCode } from 'nestjs-rsocket/core';
import { coreServer, Recorder, textOf, withRawClient, withRawServer } from '../support/core.js';
import { Flag, frame, hex, prefixed, RawPeer, setupFrame } from '../support/raw-peer.js';

const resume = { majorVersion: 1, minorVersion: 0, token: hex('01') };
const resumeFrame = frame('RESUME', 0, { ...resume, lastReceivedPosition: 0, firstAvailablePosition: 0 });

const SENSELESS: [string, Uint8Array][] = [
  ['CANCEL on an unknown stream', frame('CANCEL', 99)],
  ['CANCEL on stream 0', frame('CANCEL', 0)],
  ['ERROR on an unknown stream', frame('ERROR', 99, { code: 0x201 })],
  ['PAYLOAD on an unknown stream', frame('PAYLOAD', 98, { flags: Flag.NEXT | Flag.FOLLOWS })],
  ['PAYLOAD on stream 0', frame('PAYLOAD', 0, { flags: Flag.NEXT })],
  ['REQUEST_N on an unknown stream', frame('REQUEST_N', 99, { requestN: 1 })],
  ['REQUEST_N of zero', frame('REQUEST_N', 1)],
  ['a request on a stream in use', frame('REQUEST_RESPONSE', 1)],
  ['a request on stream 0', frame('REQUEST_RESPONSE', 0)],
  ['another SETUP', setupFrame()],
  ['RESUME_OK', frame('RESUME_OK', 0)],
  ['LEASE without leases', frame('LEASE', 0, { ttlMs: 0, requests: 0 })],
  ['KEEPALIVE off stream 0', frame('KEEPALIVE', 1, { flags: Flag.RESPOND })],
  ['an extension that may be ignored', frame('EXT', 1, { flags: Flag.IGNORE, extendedType: 1 })],
  ['an unknown type that may be ignored', prefixed(hex('00000001 4200'))],
  ['a wrong metadata length that may be ignored', prefixed(hex('00000001 2b20 0000ff'))],
  ...[1, 2, 3, 4].map((code): [string, Uint8Array] => [`the handshake error ${code}`, frame('ERROR', 0, { code })]),
];

describe.each(SENSELESS)('%s is ignored', (_name, bytes) => {
  test('by a server, whose open stream goes on', async () => {
    const { peer, logs } = await withRawClient();
    await peer.send(frame('REQUEST_STREAM', 1, { requestN: 1, data: 'a' })).next();
    expect(await peer.send(bytes).settle()).toEqual([]);
    peer.send(frame('REQUEST_N', 1, { requestN: 1 }));
    expect(await peer.next()).toMatchObject({ type: 'PAYLOAD', streamId: 1, text: 'a' });
    expect(logs).toEqual([]);
  });

  test('by a client, whose open stream goes on', async () => {
    const { client, peer } = await withRawServer();
    const replies = new Recorder();
    client.requestStream({}, 5, replies);
    await peer.next();
    expect(await peer.send(frame('PAYLOAD', 1, { flags: Flag.NEXT, data: 'a' }), bytes).settle()).toEqual([]);
    peer.send(frame('PAYLOAD', 1, { flags: Flag.COMPLETE }));
    expect(await replies.ended).toEqual(['a', '<complete>']);
  });
});

test('a client that did not wait for its SETUP to be accepted still hears that it was not', async () => {
  const { client, peer } = await withRawServer();
  const reply = client.requestResponse({});
  peer.send(frame('ERROR', 0, { code: ErrorCode.UNSUPPORTED_SETUP, data: 'no' }));
  await expect(reply).rejects.toMatchObject({ errorCode: ErrorCode.UNSUPPORTED_SETUP, message: 'no' });
  // Python leaves the socket open.
  await peer.closed;
});

test('a response without COMPLETE ends its request', async () => {
  const { client, peer } = await withRawServer();
  const reply = client.requestResponse({});
  await peer.next();
  peer.send(frame('PAYLOAD', 1, { flags: Flag.NEXT, data: 'a' }));
  expect(textOf(await reply)).toBe('a');
  expect(client.openStreams).toBe(0);
  expect(await peer.settle()).toEqual([]);
});

test('flags that a frame does not define are ignored', async () => {
  const { peer } = await withRawClient();
  peer.send(frame('REQUEST_RESPONSE', 1, { flags: 0x7f, data: 'a' }));
  expect(await peer.next()).toMatchObject({ flags: Flag.NEXT | Flag.COMPLETE, text: 'a' });
});

test.each([
  ['an empty frame', prefixed(hex('')), 'cut short'],
  ['a frame of three bytes', prefixed(hex('000000')), 'cut short'],
  ['a wrong metadata length', prefixed(hex('00000001 1100 0000ff')), 'cut short'],
  ['an unknown type', prefixed(hex('00000000 4000')), 'unknown type 0x10'],
  ['an extension', frame('EXT', 0, { extendedType: 7 }), 'Extension 7 is not supported'],
  ['RESUME after SETUP', resumeFrame, 'must be the first frame'],
])('%s ends its own connection with CONNECTION_ERROR', async (_name, bytes, reason) => {
  const { peer, url } = await withRawClient();
  const other = await RawPeer.setUp(url);
  expect(await peer.send(bytes, frame('REQUEST_RESPONSE', 3)).rest()).toMatchObject([
    { type: 'ERROR', streamId: 0, code: ErrorCode.CONNECTION_ERROR, text: expect.stringContaining(reason) },
  ]);
  expect(await other.send(frame('REQUEST_RESPONSE', 1, { data: 'a' })).next()).toMatchObject({ text: 'a' });
});

test.each([
  ['PAYLOAD', frame('PAYLOAD', 1, { flags: Flag.NEXT }), 'INVALID_SETUP', 'not PAYLOAD on stream 1'],
  ['SETUP off stream 0', setupFrame({ streamId: 1 }), 'INVALID_SETUP', 'not SETUP on stream 1'],
  ['an HTTP request', Buffer.from('GET / HTTP/1.1\r\n\r\n'), 'INVALID_SETUP', 'Is this RSocket?'],
  ['SETUP of version 2', setupFrame({ majorVersion: 2 }), 'INVALID_SETUP', 'not 2.0'],
  ['SETUP without a lifetime', setupFrame({ maxLifetimeMs: 0 }), 'INVALID_SETUP', 'above zero'],
  ['SETUP with a NUL in a MIME type', setupFrame({ dataMimeType: 'a/b\0' }), 'INVALID_SETUP', 'printable ASCII'],
  ['SETUP that is cut short', prefixed(setupFrame().subarray(3, 20)), 'INVALID_SETUP', 'cut short'],
  ['SETUP with leases, which are off', setupFrame({ flags: Flag.LEASE }), 'UNSUPPORTED_SETUP', 'lease option is off'],
  ['SETUP with resume, which is off', setupFrame({ token: hex('01') }), 'REJECTED_SETUP', 'resume option is off'],
  ['RESUME of no session', resumeFrame, 'REJECTED_RESUME', 'unknown'],
] as const)('%s as the first frame is refused, and no request runs', async (_name, bytes, code, reason) => {
  const { url, connections } = await coreServer();
  const peer = await RawPeer.connect(url);
  expect(await peer.send(bytes, frame('REQUEST_RESPONSE', 1)).rest()).toMatchObject([
    { type: 'ERROR', streamId: 0, code: ErrorCode[code], text: expect.stringContaining(reason) },
  ]);
  expect(connections).toEqual([]);
});
