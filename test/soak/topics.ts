import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Topics } from 'nestjs-rsocket';
import { RSocketClient } from 'nestjs-rsocket/core';
import { redisStore } from 'nestjs-rsocket/redis';
import { spawnTypeScript } from '../support/child.js';
import { TcpProxy } from '../support/proxy.js';
import { freePort, RedisServer } from '../support/redis.js';
import { until } from '../support/waiting.js';
import { type Outcome, unmet } from './outcome.js';

const SERVERS = 3;
const BURST = 25;
const quiet = { warn() {}, error() {} };

interface Size {
  readers: number;
  items: number;
  restarts: number;
}

/** Every reader follows one topic while its servers are drained and killed in turn, and the links to Redis are cut. */
export async function soakTopics({ readers, items, restarts }: Size, random: () => number): Promise<Outcome> {
  const redis = await RedisServer.start();
  const proxy = await TcpProxy.to(redis.url);
  const topics = new Topics({ store: redisStore({ url: proxy.url }), history: { items, ms: 900_000 }, logger: quiet });
  const problems: string[] = [];
  const urls: string[] = [];
  while (urls.length < SERVERS) urls.push(`${urls.length === 0 ? 'ws' : 'tcp'}://127.0.0.1:${await freePort()}`);

  async function startServer(url: string) {
    const program = new URL('topics/server.ts', import.meta.url);
    const child = spawnTypeScript(program, [url, proxy.url, `${items}`], {
      stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
    });
    child.stderr!.on('data', (chunk) => problems.push(String(chunk)));
    await once(child, 'message');
    return child;
  }

  const servers: ChildProcess[] = await Promise.all(urls.map(startServer));
  const after = await topics.cursor('all');
  const counts = { delivered: 0, repeated: 0, outOfOrder: 0, linksLost: 0, redisCuts: 0, slowestDrainMs: 0 };
  let lost = readers * items;
  let published = 0;

  async function read(index: number) {
    const client = new RSocketClient({ url: urls.map((_, n) => urls[(index + n) % SERVERS]), logger: quiet });
    const seen = new Uint8Array(items);
    const isSlow = index % 3 === 0;
    let last = -1;
    client.on('disconnect', () => counts.linksLost++);
    try {
      for await (const { n } of client.stream<{ n: number }>('feed.all', undefined, { resubscribe: true, after })) {
        counts.delivered++;
        if (seen[n]++ > 0) counts.repeated++;
        else lost--;
        if (n < last) counts.outOfOrder++;
        if ((last = n) === items - 1) break;
        // About forty stalls each, long enough to fall out of what the servers keep at hand.
        if (isSlow && random() < 40 / items) await sleep(random() * restarts * 100);
      }
    } catch (error) {
      problems.push((error as Error).message);
    }
    await client.close();
  }

  async function publishUpTo(goal: number) {
    for (; published < goal; await sleep(10)) {
      const burst = Array.from({ length: Math.min(BURST, goal - published) }, () => ({ n: published++ }));
      await Promise.all(burst.map((item) => topics.publish('all', item))).catch((error) =>
        problems.push(error.message),
      );
    }
  }

  async function restart(round: number) {
    const index = round % SERVERS;
    await sleep(random() * 300);
    const began = performance.now();
    servers[index].kill(round % 2 === 0 ? 'SIGKILL' : 'SIGTERM');
    await once(servers[index], 'exit');
    counts.slowestDrainMs = Math.max(counts.slowestDrainMs, Math.round(performance.now() - began));
    servers[index] = await startServer(urls[index]);
  }

  /** In the middle of a command or of its answer, and then all links for a moment. */
  async function cutRedis() {
    await Promise.race([proxy.cutAfter(1 + Math.floor(random() * 5000), random() < 0.5 ? 'up' : 'down'), sleep(500)]);
    proxy.refuses = true;
    proxy.cut();
    counts.redisCuts++;
    await sleep(random() * 300);
    proxy.refuses = false;
  }

  let finished = 0;
  for (let index = 0; index < readers; index++) void read(index).then(() => finished++);
  for (let round = 0; round < restarts; round++) {
    await Promise.all([publishUpTo(Math.round(((round + 1) * items) / restarts)), restart(round), cutRedis()]);
    // So that each restart meets readers that are still reading.
    await until(() => counts.delivered >= (published * readers) / 2 || problems.length > 0, 120_000);
  }
  await until(() => finished === readers, 300_000).catch(() => problems.push('a reader did not finish'));
  for (const server of servers) server.disconnect();
  await topics.close();
  await Promise.all([proxy.close(), redis.close()]);
  return {
    figures: { readers, items, restarts, lost, ...counts },
    misses: [
      ...unmet({
        'none lost': lost === 0,
        'none repeated': counts.repeated === 0,
        'none out of order': counts.outOfOrder === 0,
        'no drain waits out its grace period': counts.slowestDrainMs < 30_000,
      }),
      ...new Set(problems),
    ],
  };
}
