// Random calls and events of all sizes, with cancels and cuts, to a server with little memory. To try more, set SEEDS=200.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { Random } from '../fuzz/random.js';
import { until } from '../support/waiting.js';
import { numbers } from '../topics/support.js';
import { MIB, overloadable, work } from './support.js';

const REQUESTS = 300;

test.each(numbers(Number(process.env.SEEDS ?? 6), 1))('only cancelled calls fail, and nothing leaks (%d)', async (seed) => {
  const random = new Random(seed);
  const resume = random.oneIn(2);
  const url = `${random.pick(['tcp', 'ws'])}://127.0.0.1:0`;
  const fragmentBytes = random.pick([undefined, undefined, 1000, 30_000]);
  const served = await overloadable({ url, resume }, { resume, fragmentBytes });
  const { client, proxy, started } = served;
  const wanted: number[] = [];
  const calls: Promise<unknown>[] = [];
  await client.connect();
  for (const n of numbers(REQUESTS)) {
    const bytes = random.oneIn(100) ? 5 * MIB : random.pick([0, 0, 500, 20_000, 49_100, 60_000, 300_000]);
    const data = work(n, bytes, random.pick([0, 5, 30]));
    const kind = random.pick(['event', 'call', 'cancelled', 'other route']);
    if (kind === 'event') client.emit('timed', data);
    else if (kind === 'call') calls.push(client.call('timed', data));
    else if (kind === 'other route') calls.push(client.call('echo', data));
    else calls.push(client.call('timed', data, { signal: AbortSignal.timeout(random.below(40)) }).catch(() => undefined));
    if (kind === 'event' || kind === 'call') wanted.push(n);
    if (random.oneIn(30)) await sleep(random.below(30));
    if (resume && random.oneIn(60)) setTimeout(() => proxy.cut(), random.below(200));
  }
  await Promise.all(calls);
  await until(() => started.timed.includes(wanted.at(-1)!));
  expect(started.timed.filter((n) => wanted.includes(n))).toEqual(wanted);

  // The credit of both sizes is still whole.
  await Promise.all(numbers(200).map((n) => client.call('echo', work(n, n % 20 ? 0 : 100_000))));
  expect([served.logs, served.clientLogs]).toEqual([[], []]);
  await client.close();
  await until(async () => (await served.used()) === 0);
}); // prettier-ignore
