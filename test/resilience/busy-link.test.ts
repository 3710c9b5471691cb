import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { ErrorCode } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { frame, RawPeer, routed } from '../support/raw-peer.js';
import { until } from '../support/waiting.js';
import { plainServer, proxyTo, service, watchedClient } from './nest-harness.js';

const LARGE = 8 * 1024 * 1024;
const LIFETIME = { keepAliveMs: 150, maxLifetimeMs: 750 };

// The kernel takes megabytes at once, and then nothing for many lifetimes.
test('a link that carries a large payload at 60 kB/s outlives its lifetime, in every form', async () => {
  const ours = await service({ url: ['tcp://127.0.0.1:0', 'ws://127.0.0.1:0'] });
  const other = await plainServer('', {}, { requestResponse: () => ({ data: `"${' '.repeat(LARGE)}"` }) });
  const [tcp, ws] = ours.server.urls;
  const reply = ['count', { padding: LARGE }] as const;
  const request = ['echo', ' '.repeat(LARGE)] as const;
  const forms = [
    [tcp, reply],
    [ws, reply],
    [tcp, request],
    [ws, request],
    [other.url, reply],
  ] as const;
  const lengths = forms.map(async ([url, [route, data]]) => {
    const proxy = await proxyTo(url);
    const client = watchedClient(proxy.url, { ...LIFETIME, reconnect: false });
    await client.connect();
    proxy.bytesPerSecond = 60_000;
    const call = client.ask(route, data) as Promise<string>;
    await Promise.race([call, sleep(3 * LIFETIME.maxLifetimeMs)]);
    proxy.bytesPerSecond = Infinity;
    return (await call).length;
  });
  expect(await Promise.all(lengths)).toEqual(forms.map(() => LARGE));
  expect(ours.logs).toEqual([]);
});

test('a peer that neither reads nor writes is still given up', async () => {
  const { url, server } = await service();
  const causes: number[] = [];
  server.on('disconnect', (_, cause) => causes.push(cause.errorCode));
  const peer = await RawPeer.setUp(url, { keepAliveMs: 50, maxLifetimeMs: 200 });
  afterTest(() => peer.destroy());
  peer.socket.pause();
  peer.send(frame('REQUEST_RESPONSE', 1, { metadata: routed('count'), data: `{"padding":${2 * LARGE}}` }));
  await until(() => causes.length > 0);
  expect(causes).toEqual([ErrorCode.CONNECTION_ERROR]);
});
