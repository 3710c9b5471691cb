import { describe, expect, test } from '@jest/globals';
import { ErrorCode } from 'nestjs-rsocket';
import { BehaviorSubject, from, NEVER, Subject } from 'rxjs';
import { all, failureOf, until } from '../support/waiting.js';
import { closedPort, plainServer, proxyTo, range, service, tally, watchedClient } from './nest-harness.js';

type Client = ReturnType<typeof watchedClient>;

async function spread(client: Client, calls: number) {
  const names: unknown[] = [];
  while (names.length < calls) names.push(await client.ask('name'));
  return tally(names);
}

async function connected(client: Client, connections: number) {
  await client.connect();
  await until(() => client.count('connect') >= connections);
  return client;
}

describe('a list of servers', () => {
  test('only live ones are used, and dead ones rejoin', async () => {
    const [a, b] = await Promise.all(['a', 'b'].map((name) => plainServer(name)));
    const late = await proxyTo((await plainServer('c')).url);
    late.refuses = true;
    const client = await connected(watchedClient([a.url, b.url, late.url]), 2);
    expect(await spread(client, 6)).toEqual({ a: 3, b: 3 });
    await until(() => late.arrivals >= 3);
    late.refuses = false;
    await connected(client, 3);
    expect(await spread(client, 6)).toEqual({ a: 2, b: 2, c: 2 });
    await a.close();
    expect(await spread(client, 6)).toEqual({ b: 3, c: 3 });
    await plainServer('a2', { url: a.url });
    await connected(client, 4);
    expect(await spread(client, 6)).toEqual({ a2: 2, b: 2, c: 2 });
    expect(client.statuses.slice(client.statuses.indexOf('connected'))).toEqual(['connected']);
  });

  test('connect() rejects only when all have failed', async () => {
    const client = watchedClient([await closedPort(), await closedPort()], { reconnect: false });
    expect((await failureOf(client.connect())).message).toContain('ECONNREFUSED');
    expect(client.count('error')).toBe(2);
  });

  test('least-loaded passes over a server with open calls', async () => {
    const [a, b] = await Promise.all(['a', 'b'].map((name) => service({ name })));
    const client = await connected(watchedClient([a.url, b.url], { balance: 'least-loaded' }), 2);
    expect(await spread(client, 4)).toEqual({ a: 2, b: 2 });
    client.request('hold').subscribe({ error: () => undefined });
    await until(() => a.held + b.held === 1);
    expect(await spread(client, 4)).toEqual(a.held ? { b: 4 } : { a: 4 });
  });

  test('least-loaded prefers the server with more of its lease left', async () => {
    const small = await plainServer('small', { lease: { requests: 10, ttlMs: 600_000 } });
    const large = await plainServer('large', { lease: { requests: 90, ttlMs: 600_000 } });
    const client = await connected(watchedClient([small.url, large.url], { balance: 'least-loaded', lease: true }), 2);
    expect(await spread(client, 50)).toEqual({ small: 5, large: 45 });
  });

  test('poolSize opens that many connections to each', async () => {
    const [a, b] = await Promise.all(['a', 'b'].map((name) => service({ name })));
    const client = await connected(watchedClient([a.url, b.url], { poolSize: 3 }), 6);
    expect([a.server.peers.size, b.server.peers.size]).toEqual([3, 3]);
    expect(await spread(client, 12)).toEqual({ a: 6, b: 6 });
  });
});

describe('a list that changes', () => {
  test('keeps the connections that stay, and drains those that leave', async () => {
    const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((name) => service({ name })));
    const urls = new BehaviorSubject([a.url]);
    const client = watchedClient(urls, { gracePeriodMs: 20_000 });
    const held = client.ask('hold');
    await until(() => a.held === 1);
    urls.next([a.url, b.url]);
    urls.next([b.url, c.url]);
    await connected(client, 3);
    expect(await spread(client, 4)).toEqual({ b: 2, c: 2 });
    a.release();
    expect(await held).toBe('a');
    await until(() => a.server.peers.size === 0);
    await client.close();
    expect([client.count('connect'), urls.observed]).toEqual([3, false]);
  });

  test('calls wait through an empty list, and a bad list or an error changes nothing', async () => {
    const urls = new Subject<string[]>();
    const client = watchedClient(urls);
    const waiting = client.ask('name');
    urls.next([]);
    urls.next([(await plainServer('a')).url]);
    expect(await waiting).toBe('a');
    urls.next(['nonsense']);
    urls.error(new Error('The registry is down.'));
    expect(await client.ask('name')).toBe('a');
    expect(client.events).toEqual(['connect', 'error', 'error']);
  });

  test('a call fails with the reason if no list comes', async () => {
    const client = watchedClient(NEVER, { limits: { maxWaitMs: 20 } });
    expect((await failureOf(client.request('name'))).message).toContain('The list of servers is empty.');
  });

  test("a URL's new query is used for the next connection", async () => {
    const server = await service({ url: 'ws://127.0.0.1:0/' });
    const queries: unknown[] = [];
    server.server.unwrap<NodeJS.EventEmitter>().on('upgrade', ({ url }) => queries.push(url));
    const urls = new BehaviorSubject([`${server.url}?token=1`]);
    const client = await connected(watchedClient(urls), 1);
    urls.next([`${server.url}?token=2`]);
    await [...server.server.peers][0].close();
    await until(() => client.count('connect') === 2);
    expect(queries).toEqual(['/?token=1', '/?token=2']);
  });
});

describe('REJECTED', () => {
  test('sends a call to another server, and reaches the caller when all have said so', async () => {
    const [a, b] = await Promise.all(['a', 'b'].map((name) => service({ name, limits: { maxStreams: 1 } })));
    const client = await connected(watchedClient([a.url, b.url]), 2);
    client.request('hold').subscribe({ error: () => undefined });
    await until(() => a.held + b.held === 1);
    expect(await spread(client, 4)).toEqual(a.held ? { b: 4 } : { a: 4 });
    client.request('hold').subscribe({ error: () => undefined });
    await until(() => a.held + b.held === 2);
    expect(await failureOf(client.request('name'))).toMatchObject({
      errorCode: ErrorCode.REJECTED,
      message: expect.stringContaining('limits.maxStreams (1)'),
    });
  });

  const sources = {
    'an Observable': () => from(range(100)),
    'a generator': async function* () {
      yield* range(100);
    },
  };

  test.each(Object.entries(sources))('sends a channel elsewhere with each item of %s once', async (_kind, source) => {
    const [a, b] = await Promise.all(['a', 'b'].map((name) => service({ name })));
    const client = await connected(watchedClient([a.url, b.url]), 2);
    const blocker = new BehaviorSubject(0);
    const { value } = await client.channel('single', blocker)[Symbol.asyncIterator]().next();
    const free = value === 'a0' ? 'b' : 'a';
    for (let round = 0; round < 3; round++) {
      expect(await all(client.channel('single', source()))).toEqual(range(100).map((n) => `${free}${n}`));
    }
  });

  test.each(Object.entries(sources))("resends the first item of %s to another library's", async (_kind, source) => {
    const rejecting = await plainServer('a');
    const echoing = await plainServer(
      'b',
      {},
      {
        requestChannel(first, stream) {
          stream.next(first);
          stream.request(1000);
          return { onNext: (item) => stream.next(item), onComplete: () => stream.complete() };
        },
      },
    );
    const client = await connected(watchedClient([rejecting.url, echoing.url]), 2);
    for (let round = 0; round < 3; round++) expect(await all(client.channel('any', source()))).toEqual(range(100));
  });
});
