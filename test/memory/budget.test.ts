import { describe, expect, test } from '@jest/globals';
import { ErrorCode } from 'nestjs-rsocket';
import { firstValueFrom, from, lastValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { Flag, frame, RawPeer, routed } from '../support/raw-peer.js';
import { failureOf, until } from '../support/waiting.js';
import { createApp, type Item, itemOf, KIB, MIB } from './app.js';
import { echo, ownBudget, serveWithBudget, watchBudget } from './small-budget.js';

const WITHOUT_WINDOW = { peerKind: 'other' } as const;
const BOTH_KINDS = [{}, WITHOUT_WINDOW];
const NAMES_BUDGET = expect.stringContaining('limits.maxMemoryBytes');
/** Decoded, it takes 6 MiB. */
const SWELLING = itemOf(0, 250_000, 'empty objects');

describe.each([
  { name: 'TCP', url: 'tcp://127.0.0.1:0', resume: false },
  { name: 'WebSocket', url: 'ws://127.0.0.1:0', resume: false },
  { name: 'TCP with resume', url: 'tcp://127.0.0.1:0', resume: true },
])('a payload of three times the budget, on $name', ({ url, resume }) => {
  const item = itemOf(0, 3 * MIB);
  const start = () => serveWithBudget(1, { server: { url, resume }, client: { resume } });

  test('passes as a request and as its reply, time after time', async () => {
    const { client } = await start();
    for (let round = 0; round < 2; round++) {
      expect((await firstValueFrom(client.request<Item>('echo', item))).body.length).toBe(3 * MIB);
    }
  });

  test('passes as an event, and calls go on while its handler runs', async () => {
    const { client, seen, url } = await start();
    client.emit('event', item);
    await until(() => seen.events === 1);
    expect(await echo(clientFor(url))).toBe(7);
    expect(await echo(client)).toBe(7);
  });

  test('passes as an item in each direction', async () => {
    const { client, release } = await start();
    release();
    expect((await lastValueFrom(client.stream<Item>('download', { bytes: 3 * MIB, count: 2 }))).index).toBe(1);
    expect(await lastValueFrom(client.channel('upload', from([item])))).toBe(1);
  });

  test('waits while another is held', async () => {
    const { client, seen, release, url, reliefs } = await start();
    const calls = [client, client, clientFor(url)].map((each) => each.call('call', item));
    await until(async () => seen.calls > 0 && (await reliefs())['events-paused'] >= 2);
    expect([await echo(client), seen.calls]).toEqual([7, 1]);
    release();
    expect(await Promise.all(calls)).toEqual(Array(3).fill(3 * MIB));
  });

  test('from a peer without a window, is REJECTED while another is held', async () => {
    const { seen, release, url } = await start();
    const client = clientFor(url, { resume, ...WITHOUT_WINDOW });
    const first = firstValueFrom(client.request('call', item));
    await until(() => seen.calls === 1);
    for (const second of [client, clientFor(url, WITHOUT_WINDOW)]) {
      expect(await failureOf(second.request('call', item))).toMatchObject({
        errorCode: ErrorCode.REJECTED,
        message: NAMES_BUDGET,
      });
    }
    release();
    expect(await first).toBe(3 * MIB);
  });
});

describe('near the budget', () => {
  test.each(['call', 'queued-call'])('a new %s without a window is REJECTED, and small calls pass', async (route) => {
    const { client, url, seen, release, used, limit, reliefs } = await serveWithBudget(2, { client: WITHOUT_WINDOW });
    let refused = 0;
    const calls = Array.from({ length: 60 }, (_, index) =>
      firstValueFrom(client.request(route, itemOf(index, 50_000))).catch((error: unknown) => (refused++, error)),
    );
    await calls.at(-1);
    expect(await used()).toBeLessThan(limit);
    expect(await echo(client)).toBe(7);
    expect(await echo(clientFor(url))).toBe(7);

    release();
    const errors = (await Promise.all(calls)).filter((outcome) => outcome !== 50_000);
    for (const error of errors) expect(error).toMatchObject({ errorCode: ErrorCode.REJECTED, message: NAMES_BUDGET });
    expect(refused).toBeGreaterThan(10);
    expect(seen.calls).toBe(60 - refused);
    expect(await reliefs()).toHaveProperty('call-rejected');
    expect(await firstValueFrom(client.request(route, itemOf(0, 50_000)))).toBe(50_000);
  });

  test.each([20_000, 300_000, 355_000].flatMap((bytes) => BOTH_KINDS.map((kind) => [bytes, kind] as const)))(
    'events of %i bytes from several clients with %j wait, and none is lost',
    async (bytes, kind) => {
      const { client, url, seen, release, logs, reliefs } = await serveWithBudget(4);
      const count = Math.ceil((3 * MIB) / bytes);
      for (const emitter of Array.from({ length: 3 }, () => clientFor(url, kind))) {
        for (let index = 0; index < count; index++) emitter.emit('event', itemOf(index, bytes));
      }
      await until(async () => (await reliefs())['events-paused'] >= 3);
      expect(seen.events * bytes).toBeLessThan(4 * MIB);
      expect(await echo(client)).toBe(7);

      release();
      await until(() => seen.events === 3 * count);
      expect(logs).toEqual([]);
    },
  );

  test('a fragment that is arriving is kept while the start of its event waits', async () => {
    const { client, url, seen, release, logs, reliefs } = await serveWithBudget(0.5);
    // This takes the permit, under which the fragment would pass.
    client.request('call', itemOf(0, 600_000)).subscribe({ error() {} });
    await until(() => seen.calls === 1);
    const peer = await RawPeer.setUp(url);
    afterTest(() => peer.destroy());
    const event = (id: number, data: string, flags = 0) =>
      frame('REQUEST_FNF', id, { flags, metadata: routed('event'), data });
    const small = Array.from({ length: 200 }, (_, n) => event(2 * n + 1, JSON.stringify(itemOf(n, 1))));
    const json = JSON.stringify(itemOf(200, 100_000));
    const last = frame('PAYLOAD', 401, { flags: Flag.NEXT, data: json.slice(100) });
    peer.send(...small, event(401, json.slice(0, 100), Flag.FOLLOWS), last.subarray(0, 40_000));
    await until(async () => (await reliefs())['events-paused']);

    release();
    await peer.send(last.subarray(40_000)).settle();
    await until(() => seen.events === 201 || logs.length > 0);
    expect([seen.events, logs]).toEqual([201, []]);
  });

  test.each(['tcp', 'ws'].flatMap((scheme) => BOTH_KINDS.map((kind) => [scheme, kind] as const)))(
    'events on %s with %j that pass the budget once decoded run one at a time',
    async (scheme, kind) => {
      const { client, url, seen, release, logs, reliefs } = await serveWithBudget(4, {
        server: { url: `${scheme}://127.0.0.1:0` },
      });
      for (const emitter of Array.from({ length: 3 }, () => clientFor(url, kind))) {
        for (let index = 0; index < 2; index++) emitter.emit('event', SWELLING);
      }
      await until(async () => (await reliefs())['events-paused'] >= 3);
      expect(seen.events).toBe(1);
      expect(await echo(client)).toBe(7);

      release();
      await until(() => seen.events === 6);
      expect(logs).toEqual([]);
    },
  );

  test('such an event on a busy server leaves the others their room', async () => {
    const { client, url, seen } = await serveWithBudget(4);
    client.request('call', itemOf(0, 1_200_000)).subscribe({ error() {} });
    await until(() => seen.calls === 1);
    clientFor(url).emit('event', SWELLING);
    await until(() => seen.events === 1);
    expect(await echo(client)).toBe(7);
  });

  test.each(['its own connection', 'another'])('the largest holder gives way first, to one on %s', async (where) => {
    const { client, url, feed, stallOnFeed, publish, reliefs } = await serveWithBudget(4);
    const largest = await stallOnFeed(client);
    await publish(40, 40_000);
    const smaller = await stallOnFeed(where === 'another' ? clientFor(url) : client);
    await publish(35, 40_000);
    feed.complete();

    expect(await failureOf(largest.readAll())).toMatchObject({ message: NAMES_BUDGET });
    expect(await smaller.readAll()).toBe(35);
    expect(await reliefs()).toEqual({ 'items-to-send': 1 });
  });

  test('a holder that has stopped growing gives way to the calls of others', async () => {
    const { client, url, seen, release, stallOnFeed, publish, reliefs } = await serveWithBudget(4);
    const largest = await stallOnFeed(client);
    await publish(55, 40_000);
    expect(await reliefs()).toEqual({});

    const other = clientFor(url);
    const calls = Array.from({ length: 35 }, () => firstValueFrom(other.request('call', itemOf(0, 40_000))));
    await until(() => seen.calls === 35);
    release();
    await Promise.all(calls);
    expect(await failureOf(largest.readAll())).toMatchObject({ message: NAMES_BUDGET });
  });

  test('a channel whose items pile up unread is failed, and its connection carries on', async () => {
    const { client, reliefs } = await serveWithBudget(2);
    const items = Array.from({ length: 300 }, (_, index) => itemOf(index, 10_000));
    expect(await failureOf(client.channel('upload', from(items)))).toMatchObject({ message: NAMES_BUDGET });
    expect(await echo(client)).toBe(7);
    expect(await reliefs()).toEqual({ 'items-to-read': 1 });
  });

  test('a payload that is still arriving is given up, and its connection carries on', async () => {
    const { client, url, seen, reliefs } = await serveWithBudget(2);
    client.request('call', itemOf(0, 3 * MIB)).subscribe({ error() {} });
    await until(() => seen.calls === 1);
    const other = clientFor(url, WITHOUT_WINDOW);
    expect(await failureOf(other.request('call', itemOf(0, 3 * MIB)))).toMatchObject({ errorCode: ErrorCode.REJECTED });
    expect(await echo(other)).toBe(7);
    expect(await reliefs()).toEqual({ 'unfinished-payload': expect.any(Number) });
  });

  test('a resume buffer is dropped, and its stream goes on', async () => {
    const { client, reliefs } = await serveWithBudget(1, { server: { resume: true }, client: { resume: true } });
    const last = await lastValueFrom(client.stream<Item>('download', { bytes: 10_000, count: 400 }, { prefetch: 400 }));
    expect(last.index).toBe(399);
    expect(Object.keys(await reliefs())).toEqual(['resume-buffer']);
  });
});

describe('rsocket.memory.used', () => {
  /** Holds something of each kind: a running call, a queued one, unread items, and items that wait for credit. */
  async function hold(resume: false | { sessionTimeoutMs: number }) {
    const served = await serveWithBudget(16, { server: { resume } });
    const proxy = await TcpProxy.to(served.url);
    afterTest(() => proxy.close());
    const client = clientFor(proxy.url, { resume, reconnect: false, gracePeriodMs: 0 });
    const item = itemOf(0, 100_000);
    const calls = [
      client.request('queued-call', item),
      client.request('queued-call', item),
      client.channel('upload', from([item, item, item])),
    ].map((call) => call.subscribe({ error() {} }));
    const reader = await served.stallOnFeed(client);
    await served.publish(15, 100_000);
    await until(async () => (await served.used()) > 1_200_000);
    return { ...served, client, proxy, calls, reader };
  }

  type Held = Awaited<ReturnType<typeof hold>>;

  test.each<[string, (held: Held) => unknown]>([
    ['complete', ({ feed, reader }) => (feed.complete(), reader.readAll())],
    ['fail', ({ feed, reader }) => (feed.error(new Error('Over.')), failureOf(reader.readAll()))],
    ['are cancelled', ({ calls, reader }) => (calls.forEach((call) => call.unsubscribe()), reader.cancel())],
    ['lose their socket', ({ proxy }) => proxy.cut()],
    ['lose their client', ({ client }) => client.close()],
  ])('rises, and returns to zero when the calls %s', async (_, end) => {
    const held = await hold(false);
    await end(held);
    held.release();
    await until(async () => (await held.used()) === 0);
  });

  test('returns to zero when a session that could resume expires', async () => {
    const { proxy, release, used } = await hold({ sessionTimeoutMs: 50 });
    proxy.refuses = true;
    proxy.cut();
    release();
    await until(async () => (await used()) === 0);
  });

  test.each([
    ['tcp', 'call'],
    ['tcp', 'event'],
    ['ws', 'call'],
  ])('returns to zero when a %s socket is cut in the middle of a large %s', async (scheme, route) => {
    const { url, used } = await serveWithBudget(16, { server: { url: `${scheme}://127.0.0.1:0` } });
    const proxy = await TcpProxy.to(url);
    afterTest(() => proxy.close());
    proxy.bytesPerSecond = 2 * MIB;
    const client = clientFor(proxy.url, { reconnect: false, gracePeriodMs: 0, logger: recordingLogger() });
    client[route === 'call' ? 'request' : 'emit'](route, itemOf(0, 8 * MIB)).subscribe({ error() {} });
    await until(async () => (await used()) > 100 * KIB);
    proxy.cut();
    await until(async () => (await used()) === 0);
  });

  test.each([
    { name: 'small', count: 100, item: itemOf(0, 20_000) },
    { name: 'large', count: 3, item: SWELLING },
  ])('returns to zero when a socket is cut while its $name events wait', async ({ count, item }) => {
    const { url, release, used, reliefs } = await serveWithBudget(1);
    const proxy = await TcpProxy.to(url);
    afterTest(() => proxy.close());
    const client = clientFor(proxy.url, { reconnect: false, gracePeriodMs: 0, logger: recordingLogger() });
    for (let index = 0; index < count; index++) client.emit('event', item);
    await until(async () => (await reliefs())['events-paused']);
    proxy.cut();
    release();
    await until(async () => (await used()) === 0);
  });

  test("counts a client's unread items until their reader leaves", async () => {
    const { telemetry, used } = watchBudget();
    const { client } = await serve(createApp().controllers, {
      client: { telemetry, limits: { maxMemoryBytes: ownBudget(16) } },
    });
    const items = client.stream('download', { bytes: 10_000 }, { prefetch: 50 });
    const reader = items[Symbol.asyncIterator]();
    await reader.next();
    await until(async () => (await used()) > 49 * 10_000);
    await reader.return!();
    expect(await used()).toBe(0);
  });

  test("counts a client's waiting calls before it has ever connected", async () => {
    const { url } = await serve(createApp().controllers);
    const proxy = await TcpProxy.to(url);
    afterTest(() => proxy.close());
    proxy.bytesPerSecond = 1;
    const { telemetry, used } = watchBudget();
    const client = clientFor(proxy.url, { telemetry, limits: { maxMemoryBytes: ownBudget(16) }, gracePeriodMs: 0 });
    const call = client.request('echo', itemOf(0, 100_000)).subscribe();
    const whileWaiting = await used();
    call.unsubscribe();
    expect(whileWaiting).toBeGreaterThan(100_000);
    expect(await used()).toBe(0);
  });
});

test('rsocket.memory.limit counts a budget once, however many connections share it', async () => {
  const { client, url, gauge, limit } = await serveWithBudget(2);
  await Promise.all([echo(client), echo(clientFor(url))]);
  expect(await gauge('limit')).toBe(limit);
});
