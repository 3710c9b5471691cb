import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import type { RSocketClientOptions } from 'nestjs-rsocket/core';
import { spawnTypeScript } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';
import { until } from '../support/waiting.js';
import { range, service, tally, watchedClient } from './nest-harness.js';

type Client = ReturnType<typeof watchedClient>;

async function connected(urls: string[], options: RSocketClientOptions = {}) {
  const client = watchedClient(urls, options);
  await client.connect();
  await until(() => client.count('connect') === urls.length * (options.poolSize ?? 1));
  return client;
}

/** Who answers twelve calls at once. One that the frozen server gets stays open, unless the client has a timeout. */
async function answers(client: Client) {
  const ask = () => Promise.race([client.ask('name').catch(() => 'nobody'), sleep(150, 'nobody')]);
  return tally(await Promise.all(range(12).map(ask)));
}

test('a server that is stopped is passed over, and rejoins when it goes on', async () => {
  const child = spawnTypeScript(new URL('./frozen-program.ts', import.meta.url), [], { stdio: [0, 1, 2, 'ipc'] });
  afterTest(() => child.kill('SIGKILL'));
  const [[frozen], a, b] = await Promise.all([once(child, 'message'), service({ name: 'a' }), service({ name: 'b' })]);
  const urls = [frozen, a.url, b.url];
  const clients = await Promise.all([
    connected(urls),
    connected(urls, { timeoutMs: 100 }),
    connected(urls, { balance: 'least-loaded', timeoutMs: 100 }),
    connected(urls, { poolSize: 2 }),
  ]);
  const lone = await connected([frozen], { poolSize: 2 });
  // A slow handler is no frozen server, since the probe is answered.
  const patient = await connected([a.url, b.url]);
  const slow = patient.ask('hold');

  child.kill('SIGSTOP');
  const early = lone.ask('name');
  await Promise.all(
    clients.map(async (client) => {
      await until(async () => (await answers(client)).nobody);
      await until(
        async () =>
          Object.keys(await answers(client))
            .sort()
            .join() === 'a,b',
        10_000,
      );
    }),
  );
  expect(tally(await Promise.all(range(4).map(() => patient.ask('name'))))).toEqual({ a: 2, b: 2 });
  const late = lone.ask('name');

  child.kill('SIGCONT');
  for (const client of clients) await until(async () => (await answers(client)).frozen);
  for (const each of [a, b]) each.release();
  expect([await early, await late, await slow]).toEqual(['frozen', 'frozen', expect.stringMatching(/^[ab]$/)]);
  expect([...clients, lone].map((client) => client.count('disconnect'))).toEqual([0, 0, 0, 0, 0]);
});
