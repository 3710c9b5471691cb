import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, jest, test } from '@jest/globals';
import { listen } from 'nestjs-rsocket/core';
import { makeCertificates } from '../support/certificates.js';
import { afterTest } from '../support/cleanup.js';
import { coreClient, coreServer, ECHO, Recorder, textOf, withRawServer } from '../support/core.js';
import { frame, RawPeer } from '../support/raw-peer.js';
import { until } from '../support/waiting.js';
import { plainServer, proxyTo, stall, watchedClient } from './harness.js';

const { ca, server: identity } = await makeCertificates();
const SHORT = { limits: { setupTimeoutMs: 300 } };

/** Forwards to a server, and stalls the process once it has passed on the given chunk, counted over both directions. */
async function stallingProxy(url: string, chunkNumber: number) {
  let chunks = 0;
  const forward = (from: Socket, to: Socket) => {
    from.on('error', () => {}).on('close', () => to.destroy());
    from.on('data', (chunk) => (to.write(chunk), ++chunks === chunkNumber && stall(350)));
  };
  const proxy = createServer({ noDelay: true }, (client) => {
    const server = connect({ port: Number(new URL(url).port), host: '127.0.0.1', noDelay: true });
    forward(client, server);
    forward(server, client);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => proxy.close());
  return url.replace(/:\d+/, `:${(proxy.address() as AddressInfo).port}`);
}

describe('a stall that outlasts setupTimeoutMs fails no handshake', () => {
  const STAGES = [
    ['tcp', 1],
    ['tcp', 2],
    ['ws', 1],
    ['ws', 3],
    ['tls', 1],
    ['tls', 2],
    ['wss', 2],
    ['wss', 3],
  ] as const;

  test.each(STAGES)('over %s, after chunk %i', async (scheme, chunkNumber) => {
    const isSecure = scheme === 'tls' || scheme === 'wss';
    const { url } = await coreServer(ECHO, {
      ...SHORT,
      url: `${scheme}://127.0.0.1:0`,
      tls: isSecure ? identity : undefined,
    });
    const client = await coreClient(await stallingProxy(url, chunkNumber), {
      ...SHORT,
      tls: isSecure ? { ca } : undefined,
    });
    expect(textOf(await client.requestResponse({ data: 'a' }))).toBe('a');
  });

  test('in a connect handler', async () => {
    const server = await listen({ ...SHORT, url: 'tcp://127.0.0.1:0' }, () => (stall(350), sleep(50, ECHO)));
    afterTest(() => server.close());
    await coreClient(server.urls[0], SHORT);
  });
});

test('a call that waits for a connection outlasts a stall', async () => {
  const client = watchedClient((await plainServer('a')).url, { limits: { maxWaitMs: 300 } });
  const answer = client.ask('name');
  stall(350);
  expect(await answer).toBe('a');
});

test('a session is resumed after a stall that outlasts sessionTimeoutMs', async () => {
  const resume = { sessionTimeoutMs: 300 };
  const proxy = await proxyTo((await plainServer('a', { resume })).url);
  const client = watchedClient(proxy.url, { resume });
  await client.connect();
  proxy.refuses = true;
  proxy.cut();
  await until(() => proxy.arrivals > 1);
  stall(350);
  proxy.refuses = false;
  await until(() => client.events.length > 2);
  expect(client.events).toEqual(['connect', 'disconnect', 'resume']);
});

test('an attempt to resume outlasts a stall', async () => {
  const proxy = await proxyTo((await plainServer('a', { resume: true })).url);
  const client = watchedClient(proxy.url, { ...SHORT, resume: true });
  await client.connect();
  // The first chunk that this second proxy passes on is RESUME.
  proxy.target = await stallingProxy(proxy.target, 1);
  proxy.cut();
  await until(() => client.count('resume') === 1);
  expect(proxy.arrivals).toBe(2);
});

test('a frame that arrives during a stall at the end of maxLifetimeMs keeps the connection', async () => {
  const { client, peer } = await withRawServer({ keepAliveMs: 100, maxLifetimeMs: 200 });
  // The second KEEPALIVE is the last before the verdict.
  await peer.take(2);
  peer.send(frame('KEEPALIVE', 0));
  stall(150);
  expect(await Promise.race([client.closed, peer.next()])).toMatchObject({ type: 'KEEPALIVE' });
});

test('a peer still gets the last frames if the process stalls while it closes', async () => {
  const { url, connections } = await coreServer({ requestResponse: () => ({ data: new Uint8Array(12e6) }) });
  const peer = await RawPeer.setUp(url);
  peer.socket.pause();
  peer.send(frame('REQUEST_RESPONSE', 1));
  await until(() => peer.socket.readableLength > 0);
  void connections[0].close();
  await connections[0].closed;
  stall(1050);
  peer.socket.resume();
  expect((await peer.rest()).at(-1)).toMatchObject({ type: 'ERROR' });
});

test('a producer that never waits lets other calls in after the wall clock has stepped back', async () => {
  const { now } = Date;
  afterTest(() => jest.restoreAllMocks());
  let turns = 0;
  const counting = setInterval(() => turns++, 1);
  afterTest(() => clearInterval(counting));
  function* items() {
    jest.spyOn(Date, 'now').mockImplementation(() => now() - 3_600_000);
    const before = turns;
    for (let n = 0; n < 20; n++) yield (stall(5), { data: `${turns > before}` });
  }
  const { url } = await coreServer({ requestStream: (_, stream) => stream.send(items()) });
  const recorder = new Recorder();
  (await coreClient(url)).requestStream({}, 100, recorder);
  expect((await recorder.ended).at(-2)).toBe('true');
});
