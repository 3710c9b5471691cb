import { expect, test } from '@jest/globals';
import { lastValueFrom } from 'rxjs';
import { serve } from '../support/nest.js';
import { createApp, type Item, KIB, MIB } from './app.js';
import { echo, ownBudget, watchBudget } from './small-budget.js';

const ITEM = { bytes: 64 * KIB };

async function start(budgetMib?: number) {
  const { controllers, seen } = createApp();
  const { telemetry, used, reliefs } = watchBudget();
  const limits = budgetMib ? { maxMemoryBytes: ownBudget(budgetMib) } : {};
  const { client } = await serve(controllers, { client: { telemetry, limits, gracePeriodMs: 0 } });

  /** Opens a download, reads so many items as `for await` does, and stalls. */
  async function stallAfter(count: number) {
    const reader = client.stream<Item>('download', ITEM)[Symbol.asyncIterator]();
    for (let read = 0; read < count; read++) await reader.next();
    return reader;
  }

  /** How many items the server has made, once it has used all the credit that it was given. */
  async function made() {
    for (let before = -1; before !== seen.pulls;) {
      before = seen.pulls;
      // A large item takes its turn behind those of the downloads.
      await lastValueFrom(client.stream('download', { ...ITEM, count: 1 }));
      seen.pulls--;
    }
    return seen.pulls;
  }

  return { client, stallAfter, made, used, reliefs };
}

test('1,000 stalled readers of 64 KiB items leave their client free for other calls', async () => {
  const { client, stallAfter, made, reliefs } = await start();
  const readers = await Promise.all(Array.from({ length: 1000 }, () => stallAfter(1)));
  expect(await echo(client)).toBe(7);
  // Each has read one, and half of maxBufferedBytes is 1,024 more.
  expect(await made()).toBeLessThan(2200);
  expect(await echo(client)).toBe(7);

  expect((await lastValueFrom(client.stream<Item>('download', { ...ITEM, count: 20 }))).index).toBe(19);
  for (const reader of [readers[0], readers[999]]) {
    for (let index = 1; index < 5; index++) expect((await reader.next()).value).toMatchObject({ index });
  }
  expect(await reliefs()).toEqual({});
});

test.each([
  [100, 1],
  [20, 10],
])('the credit of %i readers that stall after %i items fits a small budget', async (length, count) => {
  const { client, stallAfter, made, used, reliefs } = await start(4);
  const readers = await Promise.all(Array.from({ length }, () => stallAfter(count)));
  await made();
  expect(await used()).toBeLessThan(3 * MIB);
  expect(await echo(client)).toBe(7);
  for (const reader of readers) expect((await reader.next()).value).toMatchObject({ index: count });
  expect(await reliefs()).toEqual({});
});

test('a window grows only as its reader reads', async () => {
  const { stallAfter, made } = await start();
  const reader = await stallAfter(1);
  expect(await made()).toBeLessThanOrEqual(5);
  for (let read = 1; read < 60; read++) await reader.next();
  const ahead = (await made()) - 60;
  expect(ahead).toBeGreaterThan(5);
  expect(ahead).toBeLessThanOrEqual(65);
});
