import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { MimeType, RSocketClient } from 'nestjs-rsocket/browser';
import { WebSocket } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { until } from '../support/waiting.js';
import { proxyTo, QUICKLY, range, service, stall, tally, watchedClient } from './nest-harness.js';

/** This metadata has no room for a hello, so the server can only pause. */
const WITHOUT_WINDOW = { metadataMimeType: MimeType.ROUTING };
const WS = { url: 'ws://127.0.0.1:0' };

/** A browser client on a page that the test can wake. */
async function pageOf(url: string, options = {}) {
  const page = Object.assign(new EventTarget(), { visibilityState: 'visible' });
  Object.assign(globalThis, { document: page });
  afterTest(() => Reflect.deleteProperty(globalThis, 'document'));
  const client = new RSocketClient({
    url,
    reconnect: QUICKLY,
    webSocket: (url) => new WebSocket(url) as never,
    ...options,
  });
  afterTest(() => client.close());
  const losses: string[] = [];
  client.on('disconnect', ({ message }) => losses.push(message));
  await client.connect();
  return { client, losses, wake: () => page.dispatchEvent(new Event('visibilitychange')) };
}

test('calls that follow a wake-up wait for the probe, and go in order to the next connection', async () => {
  const server = await service(WS);
  const proxy = await proxyTo(server.url);
  const { client, losses, wake } = await pageOf(proxy.url);
  proxy.blackHole();
  wake();
  for (const n of range(3)) client.emit('event', n);
  expect(await client.call('name')).toBe('a');
  expect(server.events).toEqual(range(3));
  expect(losses).toEqual([expect.stringContaining('did not answer')]);
});

test('on a healthy link they wait only for the answer', async () => {
  const { client, losses, wake } = await pageOf((await service(WS)).url);
  wake();
  wake();
  expect(await Promise.race([client.call('name'), sleep(1500, 'late', { ref: false })])).toBe('a');
  expect(losses).toEqual([]);
});

test('a stall during the probe does not cut the link', async () => {
  const { client, losses, wake } = await pageOf((await service(WS)).url);
  wake();
  stall(2050);
  expect(await client.call('name')).toBe('a');
  expect(losses).toEqual([]);
});

test('the probe does not cut a server that has paused reading', async () => {
  const server = await service({ ...WS, limits: { maxStreams: 2 } });
  const { client, losses, wake } = await pageOf(server.url, WITHOUT_WINDOW);
  for (const n of range(3)) client.emit('heldEvent', n);
  await until(() => server.held === 3);
  wake();
  await sleep(2500);
  server.release();
  await until(() => server.events.length === 3);
  expect(await client.call('name')).toBe('a');
  expect(losses).toEqual([]);
});

test('a server that has paused reading is passed over until it reads again', async () => {
  const [a, b] = [await service({ limits: { maxStreams: 2 } }), await service({ name: 'b' })];
  const client = watchedClient([a.url, b.url], { timeoutMs: 100, ...WITHOUT_WINDOW });
  await client.connect();
  await until(() => client.count('connect') === 2);
  const answers = async () => tally(await Promise.all(range(4).map(() => client.ask('name').catch(() => 'nobody'))));
  b.release();
  for (const n of range(6)) client.emit('heldEvent', n);
  await until(() => a.held === 3);
  await until(async () => (await answers()).b === 4, 5000);
  a.release();
  await until(async () => (await answers()).a === 2, 5000);
});
