// Behind interceptors, at either end, a value has the metadata and the cursor of its own item, or none.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { isGap } from 'nestjs-rsocket';
import * as rx from 'rxjs';
import { all, until } from '../support/waiting.js';
import { type Change, type Row, startPipelines } from './pipelines.js';
import { follow, numbers } from './support.js';

const copyAfter = (ms: (row: Row) => number) => async (row: Row) => (await sleep(ms(row)), { ...row });
/** Hides the operators before it, as a hand-made Observable does. */
const hidden: Change = (rows) => new rx.Observable((subscriber) => rows.subscribe((row) => subscriber.next(row)));

describe.each(['server', 'client'] as const)("behind the %s's interceptor", (end) => {
  const behind = (...changes: Change[]) => startPipelines({ [end]: [(rows: rx.Observable<Row>) => rx.pipe(...(changes as [Change]))(rows)] }); // prettier-ignore

  describe.each(['generator', 'observable'])("a handler's %s", (route) => {
    test.each<[string, Change]>([
      ['mergeMap with a slow first item', rx.mergeMap(copyAfter(({ id }) => (id === 0 ? 60 : 0)))],
      ['concatMap of a 30 ms mapping', rx.concatMap(copyAfter(() => 30))],
      ['delay', rx.delay(30)],
      ['a timeout', rx.timeout(5000)],
    ])('keeps every metadata and cursor through %s', async (_, change) => {
      const { client, logs } = await behind(change);
      expect(await all(client.stream(route, 8).withMetadata())).toEqual(
        numbers(8).map((id) => ({ data: { id }, metadata: { id: `${id}` }, cursor: `${id}` })),
      );
      expect(logs()).toEqual([]);
    });

    test('gets none, and one log line, while an item is so slow that another passes it', async () => {
      const { client, logs } = await behind(rx.mergeMap(copyAfter(({ id }) => (id === 0 ? 750 : 0))));
      const records = await all(client.stream<Row>(route, 4).withMetadata());
      expect(records.map(({ data, metadata, cursor }) => [data.id, metadata.id, cursor])).toEqual([
        [1, undefined, '(unknown)'],
        [0, undefined, '(unknown)'],
        [2, '2', '2'],
        [3, '3', '3'],
      ]);
      expect(logs()).toEqual([expect.stringContaining("can't be matched")]);
    });
  });

  test('an object that has passed an earlier one keeps its metadata, but not its cursor', async () => {
    const { client } = await behind(rx.mergeMap((row) => sleep(row.id === 0 ? 750 : 0, row)));
    const records = await all(client.stream<Row>('generator', 3).withMetadata());
    expect(records.map(({ metadata, cursor }) => [metadata.id, cursor])).toEqual([
      ['1', '(unknown)'],
      ['0', '(unknown)'],
      ['2', '2'],
    ]);
  });

  test('only the last value of an item gets its cursor', async () => {
    const { client } = await behind(rx.concatMap((row) => rx.of(row, row).pipe(rx.concatMap(copyAfter(() => 20)))));
    const records = await all(client.stream<Row>('generator', 2).withMetadata());
    expect(records.map(({ metadata, cursor }) => `${metadata.id} ${cursor}`)).toEqual([
      '0 (unknown)',
      '0 0',
      '1 (unknown)',
      '1 1',
    ]);
  });

  test.each<[string, Change]>([
    ['in batches', rx.pipe(rx.bufferCount(3), rx.mergeAll())],
    ['until the next comes', rx.pipe(rx.pairwise(), rx.map(([earlier]) => earlier))], // prettier-ignore
  ])('an object that is kept back %s never gets the metadata or cursor of a later item', async (_, change) => {
    const { client } = await behind(change);
    const records = await all(client.stream<Row>('generator', 3).withMetadata());
    expect(records.slice(0, 2)).toEqual(
      numbers(2).map((id) => ({ data: { id }, metadata: { id: `${id}` }, cursor: '(unknown)' })),
    );
  });

  test('a group that the next item has ended does not get the cursor of that item', async () => {
    const { client } = await behind(rx.bufferCount(3), rx.map((rows: Row[]) => rows.slice(0, 2))); // prettier-ignore
    expect(await all(client.stream('generator', 3).withMetadata())).toMatchObject([{ cursor: '(unknown)' }]);
  });

  test('a value that comes at once waits for the later values of its item', async () => {
    const { client } = await behind(rx.concatMap((row) => rx.concat(rx.of(row), copyAfter(() => 60)(row))));
    const records = await all(client.stream<Row>('generator', 2).withMetadata());
    expect(records.map(({ metadata, cursor }) => `${metadata.id} ${cursor}`)).toEqual([
      '0 (unknown)',
      '0 0',
      '1 (unknown)',
      '1 1',
    ]);
  });

  test('an async filter drops thousands of items without a wait for each, and the rest keep their cursors', async () => {
    const keep = async (row: Row) => (row.id % 1000 === 999 ? [{ ...row }] : []);
    const { client, logs } = await behind(rx.concatMap(keep), rx.mergeAll());
    const records = await all(client.stream<Row>('generator', 5000).withMetadata());
    expect([records.map(({ cursor }) => cursor), logs()]).toEqual([['999', '1999', '2999', '3999', '4999'], []]);
  });

  test('a filter that the library cannot see into holds the next item back for one wait', async () => {
    const slowFilter = rx.concatMap((row: Row) => rx.from(sleep(30, row)).pipe(rx.filter(({ id }) => id !== 1)));
    const { client, publish } = await behind(hidden, slowFilter);
    const seen = follow(client.stream<Row>('topic', 0, { after: await publish(-1) }).withMetadata());
    const cursors = await Promise.all(numbers(3).map(publish));
    await until(() => seen.items.length === 2);
    expect(seen.items.map(({ cursor }) => cursor)).toEqual([cursors[0], cursors[2]]);
  });

  test.each([5, 60])('a cut loses nothing that a mapping of %d ms has yet to finish', async (ms) => {
    const { client, proxy, publish } = await behind(rx.concatMap(copyAfter(() => ms)));
    const seen = follow(client.stream<Row>('topic', 0, { after: await publish(0), resubscribe: true }));
    for (const id of numbers(20, 1)) await publish(id);
    await until(() => seen.items.length >= 3);
    proxy.cut();
    await publish(21);
    await until(() => seen.items.at(-1)?.id === 21 || seen.error);
    expect(seen.items.map(({ id }) => id)).toEqual(numbers(21, 1));
  });

  test('a value that no item explains makes the next cut a gap, and only for its own call', async () => {
    const extras = new rx.Subject<Row>();
    const { client, proxy, publish } = await behind(rx.mergeWith(extras.pipe(rx.take(1))));
    const options = { after: await publish(0), resubscribe: true };
    await publish(1);
    const first = follow(client.stream<Row>('topic', 0, options));
    await until(() => first.items.length === 1);
    extras.next({ id: -1 });
    const second = follow(client.stream<Row>('topic', 0, options));
    await until(() => first.items.length === 2 && second.items.length === 1);
    proxy.cut();
    await publish(2);
    await until(() => first.error && second.items.length === 2);
    expect([isGap(first.error), second.items]).toEqual([true, [{ id: 1 }, { id: 2 }]]);
  });

  test('a single reply keeps its metadata through an operator that waits for the end', async () => {
    const { client } = await behind(rx.last(), rx.concatMap(copyAfter(() => 20)));
    expect(await all(client.request('observable', 1).withMetadata())).toMatchObject([{ metadata: { id: '0' } }]);
  });

  test('a slow mapping holds an endless generator back', async () => {
    const { client, made } = await behind(rx.concatMap(copyAfter(() => 100)));
    const seen = follow(client.stream<Row>('generator', 1e9, { prefetch: 1, resubscribe: true }));
    await until(() => seen.items.length === 5);
    expect(made.count).toBeLessThan(10);
  });
});

describe("behind a client's generator", () => {
  async function read(generator: (rows: AsyncIterable<Row>) => AsyncIterable<Row>, count: number, pauseMs = 0) {
    const { client } = await startPipelines({ client: [generator as unknown as Change] });
    const seen = [];
    for await (const { metadata, cursor } of client.stream('generator', count).withMetadata())
      seen.push(await sleep(pauseMs, `${metadata.id} ${cursor}`));
    return seen;
  }

  test('objects that were collected keep their own metadata, and only the last gets a cursor', async () => {
    async function* inThrees(rows: AsyncIterable<Row>) {
      const batch = [];
      for await (const row of rows) if (batch.push(row) === 3) yield* batch.splice(0);
    }
    expect(await read(inThrees, 3)).toEqual(['0 (unknown)', '1 (unknown)', '2 2']);
  });

  test.each([0, 600])('only the last value of an item gets its cursor, for a reader that takes %d ms', async (ms) => {
    async function* twice(rows: AsyncIterable<Row>) {
      for await (const row of rows) yield* [{ ...row }, { ...row }];
    }
    expect(await read(twice, 2, ms)).toEqual(['0 (unknown)', '0 0', '1 (unknown)', '1 1']);
  });

  test('a value does not wait long for a generator that pauses after it', async () => {
    async function* pausing(rows: AsyncIterable<Row>) {
      for await (const row of rows) {
        yield row;
        await new Promise(() => undefined);
      }
    }
    const { client } = await startPipelines({ client: [pausing as unknown as Change] });
    expect(await rx.firstValueFrom(client.stream('generator', 2).withMetadata())).toMatchObject({ data: { id: 0 } });
  });
});

test('values that a client interceptor gives without backpressure fail their stream at the limit', async () => {
  const options = { limits: { maxBufferedBytes: 100_000 } };
  const { client, made } = await startPipelines({ client: [rx.share()], options });
  const reader = client.stream('generator', 20_000)[Symbol.asyncIterator]();
  await reader.next();
  for (let before = 0; before !== made.count; await sleep(100)) before = made.count;
  await expect(reader.next()).rejects.toThrow('limits.maxBufferedBytes');
});

test("a caller that is served from an interceptor's cache does not loosen the pace of another's generator", async () => {
  let isCached = false;
  const cached = rx.concat(rx.of({ id: -1 }), rx.NEVER).pipe(rx.shareReplay());
  const { client, made } = await startPipelines({ server: [(rows) => (isCached ? cached : rows)] });
  const slow = client.stream<Row>('generator', 1e9, { prefetch: 1 })[Symbol.asyncIterator]();
  await slow.next();
  isCached = true;
  const served = follow(client.stream('generator', 0));
  await until(() => served.items.length === 1);
  await slow.next();
  await sleep(200);
  expect(made.count).toBe(3);
  await slow.return!();
});

test("a call that shares another's run of a topic gets a gap at a cut, and never a silent hole", async () => {
  let shared: rx.Observable<Row> | undefined;
  const { client, connect, publish } = await startPipelines({ server: [(rows) => (shared ??= rows.pipe(rx.share()))] });
  const leader = follow(client.stream<Row>('topic', 0, { after: await publish(0), resubscribe: true }));
  await publish(1);
  await until(() => leader.items.length === 1);
  const other = await connect();
  const follower = follow(other.client.stream<Row>('topic', 0, { resubscribe: true }));
  await until(async () => (await publish(2), follower.items.length > 0));
  other.proxy.cut();
  await until(() => follower.error);
  expect(isGap(follower.error)).toBe(true);
});
