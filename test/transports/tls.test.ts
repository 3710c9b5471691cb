import { describe, expect, test } from '@jest/globals';
import { listen } from 'nestjs-rsocket/core';
import { makeCertificates } from '../support/certificates.js';
import { coreClient, coreServer, ECHO } from '../support/core.js';
import { RawPeer } from '../support/raw-peer.js';

const [ours, theirs] = await Promise.all([makeCertificates(), makeCertificates()]);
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
