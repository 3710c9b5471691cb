import { expect, test } from '@jest/globals';
import { RSocketError } from 'nestjs-rsocket/core';
import { from, type Observable } from 'rxjs';
import { until } from '../support/waiting.js';
import { proxyTo, range, service, watchedClient } from './nest-harness.js';

/** `CHAOS_SEEDS=200 npm test -- chaos` looks for longer. */
const SEEDS = Number(process.env.CHAOS_SEEDS ?? 4);

test.each(range(SEEDS))('amid cuts, restarts and closes, every call ends once (seed %i)', async (seed) => {
  let state = seed * 7919 + 1;
  const below = (n: number) => (state = (state * 48271) % 0x7fffffff) % n;
  const shared = { resume: seed % 2 === 1, lease: seed % 4 >= 2 && { requests: 8, ttlMs: 10 }, fragmentBytes: 64 };
  const servers = await Promise.all(range(2).map(() => service(shared)));
  const everyServer = [...servers];
  const proxies = await Promise.all(servers.map(({ url }) => proxyTo(url)));
  const client = watchedClient(
    proxies.map(({ url }) => url),
    { ...shared, reconnect: seed % 3 > 0 && { minDelayMs: 1, maxDelayMs: 5 }, limits: { maxWaitMs: 500 } },
  );
  const calls: { expected: unknown[]; items: unknown[]; ends: unknown[] }[] = [];
  const events: (typeof calls)[number][] = [];
  const follow = (call: Observable<unknown>, expected: unknown[]) => {
    const record = { expected, items: [] as unknown[], ends: [] as unknown[] };
    calls.push(record);
    call.subscribe({
      next: (item) => record.items.push(item),
      error: (error) => record.ends.push(error),
      complete: () => record.ends.push('complete'),
    });
    return record;
  };
  const closing: Promise<unknown>[] = [];

  for (let step = 0; step < 300; step++) {
    const [action, side, items] = [below(100), below(2), range(below(60))];
    if (action < 20) follow(client.request('echo', items), [items]);
    else if (action < 35) follow(client.stream('count', { to: items.length }, { prefetch: 4 }), items);
    else if (action < 50) follow(client.channel('mirror', side ? items : from(items)), items);
    else if (action < 70) events.push(follow(client.emit('event', events.length), [undefined]));
    else if (action < 73) void proxies[side].cutAfter(1 + below(500));
    else if (action < 74) closing.push(client.close());
    else if (action < 75) {
      closing.push(servers[side].app.close());
      everyServer.push((servers[side] = await service(shared)));
      proxies[side].target = servers[side].url;
    } else await new Promise((resolve) => setTimeout(resolve, 1));
  }
  await until(() => calls.every(({ ends }) => ends.length > 0));
  await Promise.all([...closing, client.close()]);
  await Promise.all(servers.map(({ app }) => app.close()));

  for (const { expected, items, ends } of calls) {
    expect(ends).toEqual([ends[0] === 'complete' ? 'complete' : expect.any(RSocketError)]);
    expect(items).toEqual(ends[0] === 'complete' ? expected : expected.slice(0, items.length));
  }
  expect(calls.filter(({ ends }) => ends[0] === 'complete').length).toBeGreaterThan(calls.length / 10);
  const ran = everyServer.flatMap((server) => server.events);
  expect(new Set(ran).size).toBe(ran.length);
  const vanished = events.filter(({ ends }, n) => ends[0] === 'complete' && !ran.includes(n));
  const admitted = client.logs.map((line) => Number(/Up to (\d+) may be lost/.exec(line)?.[1] ?? 0));
  expect(vanished.length).toBeLessThanOrEqual(admitted.reduce((sum, n) => sum + n, 0));
  expect([...client.logs, ...everyServer.flatMap(({ logs }) => logs)].join('\n')).not.toMatch(/\n\s+at /);
});
