import { once } from 'node:events';
import type { LookupFunction } from 'node:net';
import { connect } from 'node:tls';
import { describe, expect, test } from '@jest/globals';
import { listen } from 'nestjs-rsocket/core';
import { makeCertificates } from '../support/certificates.js';
import { coreClient, coreServer, ECHO } from '../support/core.js';
import { clientFor } from '../support/nest.js';
import { RawPeer } from '../support/raw-peer.js';
import { failureOf } from '../support/waiting.js';

const [ours, theirs] = await Promise.all([makeCertificates(['xn--bcher-kva.test']), makeCertificates()]);
const { ca } = ours;

describe.each(['tls', 'wss'])('over %s', (scheme) => {
  const serve = (tls: object = {}) =>
    coreServer(ECHO, { url: `${scheme}://127.0.0.1:0`, tls: { ...ours.server, ...tls } });

  test("a client verifies the server's certificate and name unless it is told not to", async () => {
    const { url, connections } = await serve();
    for (const tls of [undefined, { ca: theirs.ca }, { rejectUnauthorized: undefined }]) {
      await expect(coreClient(url, { tls })).rejects.toThrow('certificate');
    }
    await expect(coreClient(url, { tls: { ca, servername: 'other.test' } })).rejects.toThrow('does not match');
    expect(connections).toEqual([]);
    expect((await coreClient(url, { tls: { ca } })).remote.certificate?.subject.CN).toBe('localhost');
    expect((await coreClient(url, { tls: { rejectUnauthorized: false } })).remote.certificate).toBeUndefined();
  });

  test('mutual TLS refuses a client without a certificate, and one from another authority', async () => {
    const { url, connections } = await serve({ ca, requestCert: true });
    for (const identity of [{}, theirs.client]) {
      await expect(coreClient(url, { tls: { ca, ...identity } })).rejects.toMatchObject({ errorCode: 0x101 });
    }
    await coreClient(url, { tls: { ca, ...ours.client } });
    expect(connections.map(({ remote }) => remote.certificate?.subject.CN)).toEqual(['alice']);
  });

  test('where certificates are optional, one that was not verified is not shown', async () => {
    const { url, connections } = await serve({ ca, requestCert: true, rejectUnauthorized: false });
    for (const identity of [{}, theirs.client, ours.client]) await coreClient(url, { tls: { ca, ...identity } });
    expect(connections.map(({ remote }) => remote.certificate?.subject.CN)).toEqual([undefined, undefined, 'alice']);
  });

  test.each([
    ['no certificate', {}, undefined],
    ['one from another authority', theirs.client, undefined],
    ['a verified one', ours.client, expect.objectContaining({ subject: { CN: 'alice' } })],
  ])('a resumed TLS session of a client with %s shows only what was verified', async (_name, identity, shown) => {
    const { url, connections } = await serve({ ca, requestCert: true, rejectUnauthorized: false });
    const address = { host: '127.0.0.1', port: Number(new URL(url).port), ca };
    const first = connect({ ...address, ...identity }).resume();
    const [session] = await once(first, 'session');
    first.destroy();
    const client = await coreClient(url, { tls: { ca, session } });
    expect(connections[0].remote.certificate).toEqual(shown);
    expect(client.remote.certificate).not.toEqual({});
  });

  test.each(['TLSv1.2', 'TLSv1.3'])(
    'with %s, calls do not wait for a server that demands a certificate',
    async (max) => {
      const { url } = await serve({ ca, requestCert: true, maxVersion: max });
      const error = await failureOf(clientFor(url, { tls: { ca }, limits: { maxWaitMs: 600_000 } }).request('a'));
      expect(error.message).toMatch(/certificate required|handshake failure/);
    },
  );

  test.each([
    ['localhost.', 'localhost'],
    ['bücher.test', 'xn--bcher-kva.test'],
  ])('a client of %s asks for the name %s', async (host, name) => {
    const asked: string[] = [];
    const served = await serve({ SNICallback: (sni: string, done: () => void) => (asked.push(sni), done()) });
    const url = served.url.replace('127.0.0.1', host);
    const lookup: LookupFunction = (_name, _options, done) => done(null, [{ address: '127.0.0.1', family: 4 }]);
    await coreClient(url, { tls: { ca, lookup } });
    const resolver = { resolve4: async () => ['127.0.0.1'], resolve6: async () => [], resolveSrv: async () => [] };
    await clientFor(url, { tls: { ca }, dns: { resolver } }).connect();
    expect(asked).toEqual([name, name]);
  });

  test('a handshake that never begins ends at setupTimeoutMs', async () => {
    const options = { url: `${scheme}://127.0.0.1:0`, tls: ours.server, limits: { setupTimeoutMs: 50 } };
    const { url } = await coreServer(ECHO, options);
    expect(await (await RawPeer.connect(url)).rest()).toEqual([]);
  });

  test('a server without a certificate does not start', async () => {
    await expect(listen({ url: `${scheme}://127.0.0.1:0` }, {})).rejects.toThrow('needs a key and a cert');
  });
});

test('TLS options beside a URL without TLS are refused', async () => {
  await expect(listen({ url: 'tcp://127.0.0.1:0', tls: ours.server }, {})).rejects.toThrow('Option tls is set');
  const { url } = await coreServer();
  await expect(coreClient(url, { tls: { ca } })).rejects.toThrow('Option tls is set');
});
