import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ClientRSocket, ClientRSocketOptions, ServerRSocketOptions } from 'nestjs-rsocket';
import { firstValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { serve } from '../support/nest.js';
import { recordTelemetry } from '../support/otel.js';
import { until } from '../support/waiting.js';
import { createApp, type Item, itemOf, MIB } from './app.js';

let budgets = 0;

/** Ends with the same limit share a budget, so each of these is a little different. */
export const ownBudget = (mib: number) => mib * MIB + ++budgets;

/** A server in this process with a budget of its own, which its telemetry shows. Its clients have the default one. */
export async function serveWithBudget(
  mib: number,
  options: { server?: ServerRSocketOptions; client?: ClientRSocketOptions } = {},
) {
  const app = createApp();
  const limit = ownBudget(mib);
  const { telemetry, ...gauges } = watchBudget();
  const served = await serve(app.controllers, {
    server: { telemetry, ...options.server, limits: { maxMemoryBytes: limit } },
    client: { gracePeriodMs: 0, ...options.client },
  });
  afterTest(app.release);

  /** Subscribes to the feed, and reads nothing before `readAll`. */
  async function stallOnFeed(client: ClientRSocket) {
    const before = app.seen.readers;
    const reader = client.stream<Item>('feed')[Symbol.asyncIterator]();
    const first = reader.next();
    first.catch(() => undefined);
    await until(() => app.seen.readers > before);
    async function readAll() {
      let count = 0;
      for (let step = await first; !step.done; step = await reader.next()) count++;
      return count;
    }
    return { readAll, cancel: () => reader.return!() };
  }

  async function publish(count: number, bytes: number) {
    for (let index = 0; index < count; index++) {
      app.feed.next(itemOf(index, bytes));
      await nextTurn();
    }
  }

  return { ...served, ...app, ...gauges, limit, stallOnFeed, publish };
}

export function watchBudget() {
  const { telemetry, points, counts } = recordTelemetry();
  const gauge = async (name: string) => (await points(`rsocket.memory.${name}`))[0]?.value;
  return {
    telemetry,
    gauge,
    used: () => gauge('used'),
    reliefs: () => counts('rsocket.memory.reliefs', 'rsocket.memory.relief'),
  };
}

export const echo = (client: ClientRSocket) => firstValueFrom(client.request('echo', 7));
