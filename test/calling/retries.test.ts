import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { ErrorCode, RSocketRecord } from 'nestjs-rsocket';
import { tap } from 'rxjs';
import { all, failureOf, until } from '../support/waiting.js';
import { BUSY, seen, start } from './support.js';

const retry = { codes: [BUSY], minDelayMs: 1 };

test('nothing is tried again by default', async () => {
  const { client, proxy } = await start();
  const failing = failureOf(client.request('hang'));
  await until(() => seen.runs === 1);
  proxy.cut();
  expect([(await failing).errorCode, seen.runs]).toEqual([ErrorCode.CONNECTION_ERROR, 1]);
});

test('with retry: true, a call whose connection is lost is made on the next', async () => {
  const { client, proxy } = await start();
  await client.connect();
  void proxy.cutAfter(1, 'down');
  expect([await all(client.request('echo', 1, { retry: true })), seen.runs]).toEqual([[{ data: 1 }], 2]);
});

test.each([
  ['as often as attempts says', { ...retry, attempts: 4 }, 4],
  ['three times by default', retry, 3],
  ['only after its codes', { minDelayMs: 1 }, 1],
])('a call is tried %s, and fails with the last error', async (_, policy, runs) => {
  const { client } = await start();
  seen.failures = 100;
  expect([
    (await failureOf(client.send('flaky', new RSocketRecord(0, { retry: policy })))).errorCode,
    seen.runs,
  ]).toEqual([BUSY, runs]);
});

test("the client's option holds for the routes that it names, unless the call says otherwise", async () => {
  const { client } = await start({ retry: { ...retry, routes: ['flaky.*'] } });
  const runsOf = async (route: string, options?: object) => {
    Object.assign(seen, { runs: 0, failures: 1 });
    await all(client.request(route, 0, options)).catch(() => undefined);
    return seen.runs;
  };
  expect([await runsOf('flaky.1'), await runsOf('flaky.{id}', { params: { id: 1 } })]).toEqual([2, 2]);
  expect([await runsOf('flaky'), await runsOf('flaky.1', { retry: false })]).toEqual([1, 1]);
  expect(await runsOf('flaky.1', { retry: true })).toBe(2);
});

test('never after the first item, and never an event', async () => {
  const { client } = await start({ retry: { ...retry, routes: ['**'] } });
  const items: unknown[] = [];
  await failureOf(client.stream('breaks').pipe(tap((item) => items.push(item))));
  seen.failures = 100;
  await all(client.emit('flaky', 0, { retry }));
  await sleep(50);
  expect([items, seen.runs]).toEqual([[1], 2]);
});

test("a wait that would pass the deadline is not begun, and the call's own error stands", async () => {
  const { client } = await start();
  seen.failures = 100;
  const error = await failureOf(
    client.request('flaky', 0, { timeoutMs: 5000, retry: { ...retry, minDelayMs: 20_000 } }),
  );
  expect([error.errorCode, seen.runs]).toEqual([BUSY, 1]);
});

test('a budget stops a storm', async () => {
  const { client } = await start({ retry: { ...retry, attempts: 10, routes: ['flaky'] } });
  seen.failures = Infinity;
  await Promise.all(Array.from({ length: 200 }, () => failureOf(client.request('flaky'))));
  expect(seen.runs).toBeGreaterThan(240);
  expect(seen.runs).toBeLessThan(350);
});

test('close() waits for a retry that is due within its grace period', async () => {
  const { client } = await start({ gracePeriodMs: 5000 });
  seen.failures = 1;
  const replies = all(client.request('flaky', 0, { retry: { ...retry, minDelayMs: 300 } }));
  await until(() => seen.runs === 1);
  await all(client.request('serial', 0));
  await client.close();
  expect(await replies).toEqual([3]);
});

test.each([
  ['waits to be tried again', true],
  ['is still under way', false],
])('close() ends a call that %s, and it does not connect again', async (_, hasFailed) => {
  const { client, proxy } = await start({ gracePeriodMs: 100 });
  await client.connect();
  seen.failures = 1;
  const failing = failureOf(client.request('flaky', 0, { retry: { ...retry, minDelayMs: 600_000 } }));
  if (hasFailed) await all(client.request('serial', 0));
  await client.close();
  expect([(await failing).errorCode, proxy.arrivals]).toEqual([hasFailed ? ErrorCode.CONNECTION_CLOSE : BUSY, 1]);
});

test('wrong options are named', async () => {
  const { client } = await start();
  expect(() => client.request('echo', 0, { retry: { attempts: 0 } })).toThrow(/retry\.attempts/);
  await expect(start({ retry: { attempts: 2 } as never })).rejects.toThrow(/retry\.routes/);
});
