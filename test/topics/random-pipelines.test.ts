// Random interceptors at both ends, random cuts and failed logins. The reader gets what the same pipeline gives
// locally, or a gap, and no value has another item's metadata. To try more, set SEEDS=1000.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { type InboundRecord, isGap } from 'nestjs-rsocket';
import * as rx from 'rxjs';
import { Random } from '../fuzz/random.js';
import { all } from '../support/waiting.js';
import { type Change, type Row, startPipelines } from './pipelines.js';
import { numbers } from './support.js';

const ROWS = 8;
const AT_ONCE = 40;
const SEEDS = Number(process.env.SEEDS ?? AT_ONCE);

interface Step {
  name: string;
  change: Change;
}

/** Each step depends only on the row, so that a stream which goes on from a cursor gives the same. */
function randomStep(random: Random, mayIterate: boolean): Step {
  const delays = numbers(ROWS).map(() => random.pick([0, 0, 5, 30, 60, 100]));
  const dropped = numbers(ROWS).filter(() => random.oneIn(4));
  const mark = random.below(1000);
  const keeps = (row: Row) => !dropped.includes(row.id);
  const copies = random.oneIn(2);
  const changed = (row: Row) => (copies ? { ...row, [mark]: true } : row);
  const later = (row: Row) => sleep(delays[row.id], changed(row));
  const steps: Record<string, Change> = {
    map: rx.map(changed),
    filter: rx.filter(keeps),
    delay: rx.delay(delays[0]),
    concatMap: rx.concatMap(later),
    mergeMap: rx.mergeMap(later),
    'mergeMap with a cache': rx.mergeMap((row: Row) => (delays[row.id] > 0 ? later(row) : rx.of(changed(row)))),
    'async filter': rx.concatMap((row: Row) => rx.from(later(row)).pipe(rx.filter(keeps))),
    'mergeMap filter': rx.mergeMap((row: Row) => rx.from(later(row)).pipe(rx.filter(keeps))),
    'generator for each row': rx.concatMap(async function* (row: Row) {
      yield await later(row);
      if (!keeps(row)) yield { ...(await later(row)), [`extra ${mark}`]: true };
    }),
  };
  if (mayIterate) {
    steps.generator = async function* (rows) {
      for await (const row of rows as unknown as AsyncIterable<Row>) if (keeps(row)) yield await later(row);
    };
  }
  const name = random.pick(Object.keys(steps));
  return { name, change: steps[name] };
}

/** Up to two interceptors of one or two steps, outermost first. */
function randomInterceptors(random: Random, isClient: boolean): Step[] {
  return numbers(random.below(3)).map(() => {
    const first = randomStep(random, isClient);
    if (random.oneIn(2)) return first;
    const second = randomStep(random, false);
    return { name: `${first.name}, ${second.name}`, change: (rows) => second.change(rx.from(first.change(rows))) };
  });
}

/** The rows as an Observable that can also be iterated, as `next(call)` can. */
function readable(rows: Row[]) {
  return Object.assign(rx.from(rows), { [Symbol.asyncIterator]: async function* () { yield* rows; } }); // prettier-ignore
}

async function locally(interceptors: Step[]) {
  let rows: Row[] = numbers(ROWS).map((id) => ({ id }));
  for (const { change } of interceptors.toReversed())
    rows = await all(rx.from<rx.Observable<Row>>(change(readable(rows))));
  return rows;
}

async function play(seed: number) {
  const random = new Random(seed);
  const [server, client] = [randomInterceptors(random, false), randomInterceptors(random, true)];
  const route = random.pick(['generator', 'observable']);
  const withMetadata = random.oneIn(2);
  const names = (steps: Step[]) => steps.map(({ name }) => name).join(' < ');
  const title = `seed ${seed}: ${route}; server: ${names(server)}; client: ${names(client)}`;
  const logins = new Random(seed + 1);
  const served = await startPipelines({
    server: server.map(({ change }) => change),
    client: client.map(({ change }) => change),
    login() {
      if (logins.oneIn(3)) throw new Error('The database is away.');
    },
  });
  const expected = locally([...client, ...server]);
  const stream = served.client.stream<Row>(route, ROWS, { resubscribe: true, after: '-1' });
  const records: InboundRecord<Row>[] = [];
  let error: unknown;
  try {
    for await (const item of withMetadata ? stream.withMetadata() : stream) {
      records.push(withMetadata ? (item as InboundRecord<Row>) : { data: item as Row, metadata: {} });
      if (random.oneIn(3)) setTimeout(() => served.proxy.cut(), random.below(100));
      if (random.oneIn(4)) await sleep(random.below(100));
    }
  } catch (thrown) {
    error = thrown;
  }
  return { title, records, error, expected: await expected, wasCut: served.proxy.arrivals > 1 };
}

test.each(numbers(Math.ceil(SEEDS / AT_ONCE)))(
  'a reader gets what the pipeline gives locally, or a gap (%d)',
  async (batch) => {
    const plays = await Promise.all(numbers(AT_ONCE, batch * AT_ONCE + 1).map(play));
    for (const { title, records, error, expected } of plays) {
      // Only mergeMap may change the order.
      const ordered = (rows: Row[]) =>
        title.includes('mergeMap') ? rows.map((row) => JSON.stringify(row)).sort() : rows;
      const received = records.map(({ data }) => data);
      const isForeign = ({ data, metadata, cursor = '(unknown)' }: InboundRecord<Row>) =>
        ![undefined, `${data.id}`].includes(metadata.id as string) || !['(unknown)', `${data.id}`].includes(cursor);
      expect([title, records.filter(isForeign)]).toEqual([title, []]);
      expect([title, error && !isGap(error) ? error : undefined]).toEqual([title, undefined]);
      if (!error) expect([title, ordered(received)]).toEqual([title, ordered(expected)]);
      else expect([title, ordered(expected)]).toEqual([title, expect.arrayContaining(ordered(received))]);
    }
    // A library that always gave a gap, or a test that never cut, would pass the checks above.
    expect(plays.filter(({ wasCut, error }) => wasCut && !error).length).toBeGreaterThan(AT_ONCE / 3);
  },
  60_000,
);
