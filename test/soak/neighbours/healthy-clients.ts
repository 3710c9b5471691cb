import { setTimeout as sleep } from 'node:timers/promises';
import { RSocketClient } from 'nestjs-rsocket/core';
import { firstValueFrom, lastValueFrom } from 'rxjs';
import { all } from '../../support/waiting.js';

const PACE_MS = 250;
/** A call that takes longer has failed, and so has a feed that is silent for longer. */
const TIMEOUT_MS = 10_000;
const ITEMS = 10;

/** Clients that call at a steady pace, follow a hot Observable and take the broadcast. They check all they receive. */
export async function startHealthyClients(url: string, count: number, random: () => number) {
  const counts = { calls: 0, events: 0, items: 0, failed: 0 };
  const problems = new Set<string>();
  const running = new Set<Promise<void>>();
  const options = { timeoutMs: TIMEOUT_MS };
  let latencies: number[] = [];
  let isRunning = true;

  function fail(problem: string) {
    counts.failed++;
    if (problems.size < 10) problems.add(problem);
  }

  function expectInOrder(what: string) {
    let last: number | undefined;
    const silence = setTimeout(() => isRunning && fail(`A client's ${what} stopped.`), TIMEOUT_MS).unref();
    return (n: number) => {
      counts.items++;
      silence.refresh();
      if (last !== undefined && n !== last + 1) fail(`A client missed some of the ${what}.`);
      last = n;
    };
  }

  async function echo(client: RSocketClient, n: number) {
    if ((await firstValueFrom(client.request('echo', n, options))) !== n) throw new Error('An echo was wrong.');
  }

  async function readStream(client: RSocketClient) {
    const items = await all(client.stream<string>('count', { to: ITEMS, padding: 200 }, options));
    if (items.length !== ITEMS || items.some((item, n) => parseInt(item) !== n)) throw new Error('A stream was wrong.');
  }

  /** The server shows that it has run the event by its count, and the echo that the event held nothing up. */
  async function emitThenEcho(client: RSocketClient, n: number) {
    counts.events++;
    await Promise.all([lastValueFrom(client.emit('event', n, options), { defaultValue: null }), echo(client, n)]);
  }

  const kinds = [echo, readStream, echo, emitThenEcho];

  /** No call waits for the one before it, and each is timed from when it was due, so a stall counts in full. */
  async function keepCalling(client: RSocketClient, first: number) {
    for (let n = first, due = performance.now() + random() * PACE_MS; ; n++, due += PACE_MS) {
      await sleep(Math.max(0, due - performance.now()));
      if (!isRunning) return;
      const [start, record] = [Math.min(due, performance.now()), latencies];
      counts.calls++;
      const call = kinds[n % kinds.length](client, n)
        .catch((error: Error) => fail(error.message))
        .then(() => {
          record.push(performance.now() - start);
          running.delete(call);
        });
      running.add(call);
    }
  }

  async function join(index: number) {
    const onNews = expectInOrder('news');
    const handlers = { news: ({ edition }: { edition: number }) => onNews(edition) };
    const client = new RSocketClient({ url, handlers, logger: { warn: fail, error: fail } });
    const unwatch = client.on('disconnect', (cause) => fail(`Disconnected: ${cause.message}`));
    await client.connect();
    const ticks = client.stream<number>('ticks', {}).subscribe({
      next: expectInOrder('ticks'),
      error: (error: Error) => fail(error.message),
      complete: () => fail('The ticks ended.'),
    });
    void keepCalling(client, index);
    return () => {
      unwatch();
      ticks.unsubscribe();
      return client.close();
    };
  }

  const leavers = await Promise.all(Array.from({ length: count }, (_, index) => join(index)));

  return {
    counts,
    problems,
    /** The latencies, in ascending order, of the calls that start during `period`. */
    async time(period: () => Promise<unknown>) {
      const record: number[] = (latencies = []);
      await period();
      latencies = [];
      await Promise.all(running);
      return record.sort((a, b) => a - b);
    },
    async stop() {
      isRunning = false;
      await Promise.all(running);
      await Promise.all(leavers.splice(0).map((leave) => leave()));
    },
  };
}
