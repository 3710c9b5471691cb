import { RSocketClient } from 'nestjs-rsocket/core';
import { firstValueFrom, lastValueFrom, range } from 'rxjs';
import { startService } from '../resilience/service.js';
import { all, until } from '../support/waiting.js';
import { type Outcome, unmet } from './outcome.js';

const WORKERS = 32;

/** Three servers are closed and started again in turn, while all four interactions run without a pause. */
export async function soakRestarts(restarts: number, callsBetween: number): Promise<Outcome> {
  const services = await Promise.all([0, 1, 2].map(() => startService()));
  const everyService = [...services];
  const problems: string[] = [];
  const keep = (line: string) => void problems.push(line);
  const client = new RSocketClient({ url: services.map(({ url }) => url), logger: { warn: keep, error: keep } });
  const counts = { calls: 0, failed: 0, events: 0 };
  const kinds: ((n: number) => Promise<boolean>)[] = [
    async (n) => (await firstValueFrom(client.request('echo', n))) === n,
    async () => (await firstValueFrom(client.request('sleep', 5))) === 'a',
    async () => (await all(client.stream('count', { to: 3 }))).join() === '0,1,2',
    async (n) => (await all(client.channel('mirror', range(n, 2)))).join() === `${n},${n + 1}`,
    () => lastValueFrom(client.emit('event', counts.events++)).then(() => true),
  ];
  let isRunning = true;

  async function work() {
    while (isRunning) {
      const n = counts.calls++;
      if (!(await kinds[n % kinds.length](n).catch((error: Error) => keep(error.message)))) counts.failed++;
    }
  }

  async function letCallsPass() {
    const goal = counts.calls + callsBetween;
    await until(() => counts.calls >= goal, 60_000);
  }

  const workers = Array.from({ length: WORKERS }, work);
  for (let round = 0; round < restarts; round++) {
    const index = round % services.length;
    await until(() => services[index].events.length > 0);
    await services[index].app.close();
    await letCallsPass();
    everyService.push((services[index] = await startService({ url: services[index].url })));
    await until(() => services[index].events.length > 0);
    await letCallsPass();
  }
  isRunning = false;
  await Promise.all(workers);
  await client.close();
  await Promise.all(services.map(({ app }) => app.close()));
  const events = everyService.flatMap((service) => service.events);
  const eventsLost = counts.events - new Set(events).size;
  const eventsDuplicated = events.length - new Set(events).size;
  problems.push(...everyService.flatMap(({ logs }) => logs));
  return {
    figures: { restarts, ...counts, eventsLost, eventsDuplicated },
    misses: [
      ...unmet({
        'no failed call': counts.failed === 0,
        'every event once': eventsLost === 0 && eventsDuplicated === 0,
      }),
      ...new Set(problems),
    ],
  };
}
