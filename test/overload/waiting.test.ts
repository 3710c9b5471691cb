// Between two ends of this library, more work than there is room for waits at its sender.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { EventPattern } from '@nestjs/microservices';
import { ErrorCode, RSocketController } from 'nestjs-rsocket';
import { RSocketClient as BrowserClient } from 'nestjs-rsocket/browser';
import { RSocketClient } from 'nestjs-rsocket/core';
import { lastValueFrom } from 'rxjs';
import { WebSocket } from 'ws';
import { ownBudget } from '../memory/small-budget.js';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { all, failureOf, settled, until } from '../support/waiting.js';
import { numbers } from '../topics/support.js';
import { MIB, overloadable, work } from './support.js';

const SIZES = [
  { bytes: 0, count: 4000 },
  { bytes: 20_000, count: 400 },
  { bytes: 100_000, count: 80 },
  { bytes: 5 * MIB, count: 3 },
];

describe.each([
  ['TCP', {}, {}],
  ['WebSocket', { url: 'ws://127.0.0.1:0' }, {}],
  ['resume', { resume: true }, { resume: true }],
  ['leases', { lease: { requests: 100_000, ttlMs: 100 } }, { lease: true }],
  ['peerKind', {}, { peerKind: 'nestjs-rsocket' }],
] as const)('with %s', (_, server, options) => {
  test.each(SIZES)('$count calls and events of $bytes bytes wait, and run in order', async ({ bytes, count }) => {
    const { client, started, release, used, logs, clientLogs, hasWaited } = await overloadable(server, options);
    const outcomes = numbers(count).map((n) =>
      n % 4 === 0 ? client.call('held', work(n, bytes)) : client.emit('held', work(n, bytes)),
    );
    await until(hasWaited);
    expect(await settled(() => started.held.length)).toBeLessThan(count);
    expect(await used()).toBeLessThan(4 * MIB + bytes);
    release();
    expect(new Set(await Promise.all(outcomes.filter((_, n) => n % 4 === 0)))).toEqual(new Set([bytes]));
    await until(() => started.held.length === count);
    expect([started.held, logs, clientLogs]).toEqual([numbers(count), [], []]);
    // A resume buffer keeps the last replies.
    if ('resume' in options) await client.close();
    await until(async () => (await used()) === 0);
  });
});

describe('while requests wait', () => {
  test('a small call passes large ones, but not those to its own route', async () => {
    const { client, started, release, hasWaited } = await overloadable();
    const calls = numbers(80).map((n) => client.call('held', work(n, 100_000)));
    await until(hasWaited);
    calls.push(client.call('held', work(80)));
    for (const n of numbers(500)) expect(await client.call('echo', n)).toBe(n);
    expect(started.held).not.toContain(80);
    release();
    await Promise.all(calls);
    expect(started.held).toEqual(numbers(81));
  });

  test.each(SIZES.slice(0, 3))('of $bytes bytes, open streams get items, credit and cancels', async (size) => {
    const { client, started, hasWaited } = await overloadable();
    const items = client.stream<number>('range', 2000, { prefetch: 2 })[Symbol.asyncIterator]();
    await items.next();
    const uploads = (async function* () {
      await until(hasWaited);
      yield* numbers(20).map((n) => work(n, 100_000));
    })();
    const mirrored = all(client.channel('mirror', uploads));
    for (const n of numbers(size.count)) client.emit('held', work(n, size.bytes));
    await until(hasWaited);
    for (const n of numbers(1999, 1)) expect((await items.next()).value).toBe(n);
    expect(await mirrored).toHaveLength(20);
    expect(started.held.length).toBeLessThan(size.count);
  });

  test.each([0, 100_000])('calls of %d bytes end at their timeout or signal, and are not sent', async (bytes) => {
    const { client, started, release, used, hasWaited } = await overloadable();
    const count = bytes ? 80 : 4000;
    const controller = new AbortController();
    const options = [{ signal: controller.signal }, { timeoutMs: 1000 }];
    const failures = numbers(count).map((n) => failureOf(client.call('held', work(n, bytes), options[n % 2])));
    await until(hasWaited);
    const running = await settled(() => started.held.length);
    controller.abort();
    for (const error of await Promise.all(failures)) expect(error.errorCode).toBe(ErrorCode.CANCELED);
    await sleep(50);
    release();
    expect(await client.call('held', work(-1, bytes))).toBe(bytes);
    // Those that were sent already, within one credit, may start as the first cancellations free memory.
    expect(started.held.pop()).toBe(-1);
    expect(Math.max(...started.held)).toBeLessThan(running + (bytes ? 0 : 500));
    await until(async () => (await used()) === 0);
  });

  test('the time at the sender counts towards the deadline that the handler sees', async () => {
    const { client, seen, release, hasWaited } = await overloadable();
    const endsAt = Date.now() + 20_000;
    const calls = numbers(80).map((n) => client.call('held', work(n, 100_000), { timeoutMs: 20_000 }));
    await until(hasWaited);
    await sleep(1000);
    release();
    await Promise.all(calls);
    expect(seen.deadlines.at(-1)! - endsAt).toBeLessThan(700);
  });

  test('an event is sent as it was when emit() returned, and a push keeps its place', async () => {
    const { client, started, seen, release } = await overloadable();
    await client.connect();
    for (const bytes of [100, 100_000]) {
      const shared = Buffer.alloc(bytes + 100, ' ');
      for (const n of numbers(bytes === 100 ? 4000 : 40, bytes === 100 ? 0 : 4000)) {
        shared.write(JSON.stringify(work(n, bytes)));
        client.emit('held', shared, { mimeType: 'application/json' });
      }
    }
    client.pushMetadata({}, { route: 'push' });
    release();
    await until(() => seen.order.length === 4041);
    expect([started.held, seen.order.at(-1)]).toEqual([numbers(4040), 'push']);
  });

  test('a server that has room gets the new calls', async () => {
    const [full, idle] = [await overloadable(), await overloadable()];
    const client = clientFor([full.url, idle.url], { gracePeriodMs: 0 });
    await client.connect();
    idle.release();
    for (const n of numbers(200)) await Promise.race([client.call('held', work(n, 100_000)).catch(() => 0), sleep(5)]);
    expect(idle.started.held.length).toBeGreaterThan(150);
  });

  test('close() sends them first', async () => {
    const { client, seen } = await overloadable({}, { gracePeriodMs: 20_000 });
    const calls = numbers(80).map((n) => client.call('timed', work(n, 100_000, 50)));
    for (const n of numbers(4000)) client.emit('timed', work(n, 0, 50));
    await client.close();
    await Promise.all(calls);
    await until(() => seen.finished === 4080);
  });

  test('a connection that is drained gives its calls to the next, and still takes its events', async () => {
    const { client, server, started, release, hasWaited, clientLogs } = await overloadable({ gracePeriodMs: 20_000 });
    const calls = numbers(80).map((n) => client.call('held', work(n, 100_000)));
    for (const n of numbers(80)) client.emit('serial', work(n, 100_000));
    await until(hasWaited);
    const closed = [...server.peers][0].close(20_000);
    await sleep(200);
    release();
    await Promise.all([...calls, closed]);
    await until(() => started.serial.length === 80);
    expect([started.held.toSorted((a, b) => a - b), started.serial, clientLogs]).toEqual([
      numbers(80),
      numbers(80),
      [],
    ]);
  });

  test('a lost connection fails them, and the log counts the events', async () => {
    const { client, proxy, started, hasWaited, clientLogs } = await overloadable();
    await client.connect();
    for (const n of numbers(80)) client.emit('held', work(n, 100_000));
    const failure = failureOf(client.call('held', work(80)));
    await until(hasWaited);
    const running = await settled(() => started.held.length);
    proxy.cut();
    expect(await failure).toMatchObject({
      errorCode: ErrorCode.CONNECTION_ERROR,
      message: expect.stringContaining('was not sent'),
    });
    expect(clientLogs).toContainEqual(expect.stringContaining(`Could not send ${80 - running} events`));
  });
});

describe.each([0, 100_000])('events of %d bytes whose handler calls their sender back', (bytes) => {
  const count = bytes ? 100 : 5000;

  test.each([1, 10])('all finish, from %d clients', async (clients) => {
    const { url, seen, logs } = await overloadable();
    for (const _ of numbers(clients)) {
      const client = new RSocketClient({ url, handlers: { lookUp: (n: unknown) => sleep(5, n) } });
      afterTest(() => client.close());
      for (const n of numbers(count / clients)) client.emit('callsBack', work(n, bytes, 100));
    }
    await until(() => seen.finished === count || logs.length > 0);
    expect(logs).toEqual([]);
  });

  test('all finish in a browser, which cannot pause reading', async () => {
    const { url, server } = await overloadable({ url: 'ws://127.0.0.1:0', limits: { maxMemoryBytes: ownBudget(64) } });
    const logger = recordingLogger();
    const finished: number[] = [];
    const handle = async ({ index }: { index: number }) => finished.push(await page.call('echo', await sleep(100, index))); // prettier-ignore
    const page: BrowserClient = new BrowserClient({
      url,
      logger,
      webSocket: (address) => new WebSocket(address) as never,
      limits: { maxMemoryBytes: ownBudget(4) },
      handlers: { event: { kind: 'event', handle } as never },
    });
    afterTest(() => page.close());
    await page.connect();
    for (const n of numbers(count)) [...server.peers][0].emit('event', work(n, bytes));
    await until(() => finished.length === count || logger.lines.length > 0);
    expect(logger.lines).toEqual([]);
  });
});

describe('waiting ends', () => {
  const QUICK = { keepAliveMs: 200, maxLifetimeMs: 1000 };

  test.each([0, 100_000])('for calls of %d bytes when the peer makes no progress, and nothing else ends', async (bytes) => {
    const { client, started, release, proxy, logs } = await overloadable({}, QUICK);
    const count = bytes ? 80 : 4000;
    const calls = numbers(count).map((n) => client.call('held', work(n, bytes)).catch((error: unknown) => error));
    expect(await calls.at(-1)).toMatchObject({ errorCode: ErrorCode.REJECTED, message: expect.stringContaining('no progress for maxLifetimeMs') });
    const running = started.held.length;
    release();
    const outcomes = await Promise.all(calls);
    expect(outcomes.filter((outcome) => outcome === bytes)).toHaveLength(running);
    expect(await client.call('held', work(0, bytes))).toBe(bytes);
    expect([proxy.arrivals, logs]).toEqual([1, [expect.stringContaining('limits.maxMemoryBytes')]]);
  }); // prettier-ignore

  test('not while the peer makes progress, however long that takes', async () => {
    const { client } = await overloadable({}, { ...QUICK, limits: { maxWaitMs: 200 } });
    await client.connect();
    const calls = numbers(120).map((n) => client.call('timed', work(n, 100_000, 400)));
    expect(new Set(await Promise.all(calls))).toEqual(new Set([100_000]));
  });

  test('not while a long queue ends one small call after another', async () => {
    const { client, release } = await overloadable({}, QUICK);
    const calls = Promise.all(numbers(500).map((n) => client.call('one-by-one', work(n, 10_000, 300))));
    await Promise.race([calls, sleep(2500)]);
    release();
    expect(await calls).toHaveLength(500);
  });

  test('not for a client whose turn comes after those of others', async () => {
    const { url } = await overloadable();
    const calls = numbers(6).map((n) => clientFor(url, QUICK).call('timed', work(n, 5 * MIB, 400)));
    expect(new Set(await Promise.all(calls))).toEqual(new Set([5 * MIB]));
  });

  test.each([
    ['maxMemoryBytes', { maxMemoryBytes: ownBudget(2) }],
    ['maxBufferedBytes', { maxBufferedBytes: MIB }],
  ])("at the sender's own %s, for the requests that pass it", async (name, limits) => {
    const { client, release } = await overloadable({}, { limits });
    await client.connect();
    const calls = numbers(400).map((n) => client.call('held', work(n, 20_000)).catch((error: unknown) => error));
    expect(await calls.at(-1)).toMatchObject({ errorCode: ErrorCode.REJECTED, message: expect.stringContaining(name) });
    release();
    expect(new Set(await Promise.all(calls.slice(0, 20)))).toEqual(new Set([20_000]));
  });
});

describe('a limit that the application has set still refuses', () => {
  test('maxQueued, where the default would not', async () => {
    const { client, release, started } = await overloadable({ limits: { maxMemoryBytes: ownBudget(64) } });
    const calls = numbers(3).map((n) => client.call('shedding', work(n)));
    expect((await failureOf(client.call('shedding', work(3)))).message).toContain('maxQueued (2)');
    for (const n of numbers(1500)) client.emit('serial', work(n));
    await client.call('echo');
    release();
    await Promise.all(calls);
    await until(() => started.serial.length === 1500);
    expect(started.serial).toEqual(numbers(1500));
  });

  test.each([0, 100_000])('maxStreams, for calls, while events of %d bytes wait', async (bytes) => {
    const { client, release, started } = await overloadable({ limits: { maxStreams: 2 } });
    for (const n of numbers(2)) client.emit('held', work(n, bytes));
    expect((await failureOf(client.call('held', work(-1)))).message).toContain('limits.maxStreams (2)');
    for (const n of numbers(298, 2)) client.emit('held', work(n, bytes));
    expect(await settled(() => started.held.length)).toBe(2);
    release();
    await until(() => started.held.length === 300);
    expect(started.held).toEqual(numbers(300));
  });

  test('maxPayloadBytes, and the connection goes on', async () => {
    const { client, used } = await overloadable({ limits: { maxPayloadBytes: 200_000 } });
    for (const _ of numbers(3))
      expect((await failureOf(client.call('echo', work(0, 8 * MIB)))).message).toContain('maxPayloadBytes');
    expect(await client.call('echo', work(0, 150_000))).toEqual(work(0, 150_000));
    await until(async () => (await used()) === 0);
  });
});

test('ends that share one budget pass more than it holds', async () => {
  const limits = { maxMemoryBytes: ownBudget(16) };
  const { client, used } = await overloadable({ limits }, { limits });
  await client.connect();
  const calls = numbers(40).map((n) => client.call<{ index: number }>('echo', work(n, MIB)));
  expect((await Promise.all(calls)).map(({ index }) => index)).toEqual(numbers(40));
  await until(async () => (await used()) === 0);
});

test('a queue waits for its replies to be read', async () => {
  const { client, proxy } = await overloadable();
  proxy.bytesPerSecond = 30 * MIB;
  const calls = numbers(150).map(() => client.call<string>('one-by-one', { ms: 0, replyBytes: 200_000 }));
  expect(new Set((await Promise.all(calls)).map(({ length }) => length))).toEqual(new Set([200_000]));
});

test('a gateway makes its producer wait for a slow backend, and loses no event', async () => {
  const backend = await overloadable();
  const limits = { maxMemoryBytes: ownBudget(8) };
  const upstream = clientFor(backend.url, { limits });
  @RSocketController()
  class Gateway {
    @EventPattern('relay')
    async relay(data: unknown) {
      await lastValueFrom(upstream.emit('serial', data));
    }
  }
  const { client, logs } = await serve([Gateway], { server: { limits } });
  let sent = 0;
  const producing = (async () => {
    while (sent < 1200) await lastValueFrom(client.emit('relay', work(sent++, 10_000)));
  })();
  await until(backend.hasWaited);
  await settled(() => sent, 200);
  backend.release();
  await producing;
  await until(() => backend.started.serial.length === 1200 || logs.length > 0);
  expect([logs, backend.started.serial]).toEqual([[], numbers(1200)]);
});
