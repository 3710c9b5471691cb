import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { expect, test } from '@jest/globals';
import { afterTest } from '../../support/cleanup.js';
import { Flag, frame, hex, prefixed, RawPeer, routed, setupFrame } from '../../support/raw-peer.js';
import { until } from '../../support/waiting.js';
import { socketPath } from '../../transports/socket-path.js';
import type { CappedProcess } from './capped-process.js';

const MIB = 1024 * 1024;
const data = `"${'x'.repeat(1000)}"`;
const request = (type: Parameters<typeof frame>[0], route: string, fields = {}) =>
  frame(type, 1, { requestN: 2 ** 31 - 1, metadata: routed(route), data, ...fields });

/** Frames on stream 1 are given a new id each time. */
const FLOODS: [string, Uint8Array][] = [
  ['KEEPALIVE', frame('KEEPALIVE', 0, { flags: Flag.RESPOND, data })],
  ['REQUEST_RESPONSE', request('REQUEST_RESPONSE', 'echo')],
  ['REQUEST_RESPONSE to no route', request('REQUEST_RESPONSE', 'x'.repeat(255), { data: '' })],
  ['REQUEST_STREAM', request('REQUEST_STREAM', 'endless', { data: '1000' })],
  ['REQUEST_CHANNEL', request('REQUEST_CHANNEL', 'unread')],
  ['REQUEST_FNF', request('REQUEST_FNF', 'slow')],
  ['first fragments', request('REQUEST_RESPONSE', 'echo', { flags: Flag.FOLLOWS })],
  [
    'every type that needs no answer',
    Buffer.concat([
      frame('METADATA_PUSH', 0, { metadata: routed('x'.repeat(255)) }),
      frame('PAYLOAD', 3, { flags: Flag.NEXT | Flag.FOLLOWS, data }),
      frame('REQUEST_N', 3, { requestN: 1 }),
      frame('CANCEL', 3),
      frame('ERROR', 3, { code: 0x201, data }),
      frame('LEASE', 0, { ttlMs: 1, requests: 1 }),
      frame('RESUME_OK', 0),
      frame('EXT', 0, { flags: Flag.IGNORE, extendedType: 1, data }),
      setupFrame({ data }),
    ]),
  ],
];

function repeat(unit: Uint8Array, totalBytes: number) {
  const bytes = Buffer.alloc(totalBytes - (totalBytes % unit.length), unit);
  if (Buffer.from(unit).readUInt32BE(3) !== 1) return bytes;
  for (let at = 0, id = 1; at < bytes.length; at += unit.length, id += 2) bytes.writeUInt32BE(id, at + 3);
  return bytes;
}

/** A client's WebSocket frame, with a mask of zeros. */
const masked = (opcode: number, body: Uint8Array) =>
  Buffer.concat([Uint8Array.of(0x80 | opcode, 0x80 | body.length, 0, 0, 0, 0), body]);

const UPGRADE =
  'GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n' +
  `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}\r\n\r\n`;

/** A peer that writes `floodMib` and never reads. What it may hold is bounded by a small `maxStreams`. */
export function testFloods({ ask, serve }: CappedProcess, floodMib: number) {
  async function expectFlat(socket: Socket, flood: Buffer) {
    afterTest(() => socket.destroy());
    socket.pause().on('error', () => undefined);
    const before = await ask('memory');
    socket.write(flood);
    await until(async () => {
      const { isReading, bytesRead } = await ask('status');
      return bytesRead >= flood.length || (bytesRead > 0 && !isReading);
    }, 50_000);
    expect((await ask('memory')) - before).toBeLessThan(6 * MIB);
  }

  // The kernel would swallow much of a flood over TCP.
  test.each(FLOODS)("a flood of %s can't grow a server", async (_name, unit) => {
    const path = socketPath();
    await serve({ url: `unix://${path}`, limits: { maxStreams: 100 } });
    const peer = new RawPeer(connect(path));
    await peer.send(setupFrame()).settle();
    await expectFlat(peer.socket, repeat(unit, floodMib * MIB));
  });

  test.each([
    ['pings', masked(0x9, Buffer.alloc(125))],
    ['KEEPALIVE', masked(0x2, frame('KEEPALIVE', 0, { flags: Flag.RESPOND, data: 'x'.repeat(111) }).subarray(3))],
  ])("a flood of %s over WebSocket can't grow a server", async (_name, unit) => {
    const { url } = await serve({ url: 'ws://127.0.0.1:0' });
    const socket = connect(Number(new URL(url).port), '127.0.0.1');
    socket.write(UPGRADE);
    await once(socket, 'data');
    socket.write(masked(0x2, setupFrame().subarray(3)));
    await expectFlat(socket, repeat(unit, 2 * floodMib * MIB));
  });
}

/** A client reads on until 16 MiB of answers are unread, so these floods are large. */
export function testClientFloods({ ask, stopAfterTest }: CappedProcess) {
  test.each([
    ['KEEPALIVE', frame('KEEPALIVE', 0, { flags: Flag.RESPOND, data })],
    ['requests with empty responses', prefixed(hex('00000002 1000'))],
  ])("a server's flood of %s can't grow a client", async (_name, unit) => {
    const server = await RawPeer.listen();
    await ask('dial', server.url);
    stopAfterTest();
    afterTest(server.close);
    const { socket } = await server.accepted;
    const before = await ask('memory');
    socket.pause();
    const piece = repeat(unit, MIB);
    let sent = 0;
    // Nothing announces that the client has stopped reading: a piece that is not taken for two seconds shows it.
    while (sent++ < 100 && !socket.destroyed) {
      if (socket.write(piece)) continue;
      if (!(await once(socket, 'drain', { signal: AbortSignal.timeout(2000) }).catch(() => false))) break;
    }
    expect((await ask('memory')) - before).toBeLessThan(40 * MIB);
  });
}
