// Between two ends of this library, more work than there is room for waits at its sender.
import { describe, expect, test } from '@jest/globals';
import type { Commands } from '../overload/end.js';
import { command } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';
import { until } from '../support/waiting.js';

const MIB = 1024 * 1024;
const LONGEST_MS = 240_000;

function startEnd(heapMib: number) {
  const end = command<Commands>(new URL('../overload/end.ts', import.meta.url), [`--max-old-space-size=${heapMib}`]);
  afterTest(end.stop);
  return end;
}

/** `small` is the end that has a heap of 256 MiB, and so a budget of 64. The other has the memory to let the load wait. */
const LOADS = [
  { name: "600 events of 100 kB whose handler calls back", from: 'server', small: 'client', route: 'callsBack', isEvent: true, count: 600, bytes: 100_000 },
  { name: '110,000 small events whose handler calls back', from: 'client', route: 'callsBack', isEvent: true, count: 110_000, bytes: 10 },
  { name: 'the same with a small budget', from: 'client', small: 'server', route: 'callsBack', isEvent: true, count: 110_000, bytes: 10 },
  { name: '800 calls of 100 kB that take 1.5 s', from: 'client', small: 'server', route: 'slow', isEvent: false, count: 800, bytes: 100_000 },
  { name: '1,500 events to a route with concurrency 1', from: 'client', small: 'server', route: 'serial', isEvent: true, count: 1500, bytes: 100 },
  { name: '200 replies of 1 MiB', from: 'client', small: 'client', route: 'download', isEvent: false, count: 200, bytes: 0 },
  { name: '200 echoes of 1 MiB', from: 'client', small: 'server', route: 'echo', isEvent: false, count: 200, bytes: MIB },
  { name: '200 events of 1 MiB', from: 'client', small: 'server', route: 'echo', isEvent: true, count: 200, bytes: MIB },
] as const; // prettier-ignore

describe.each(LOADS)('$name', (load) => {
  test.each(load.name === 'the same with a small budget' ? [1] : [1, 10])(
    'none fails or is lost, at %d times that size',
    async (times) => {
      const small = 'small' in load ? load.small : undefined;
      const [server, client] = ['server', 'client'].map((role) => startEnd(role === small ? 256 : 4096));
      // The default budget of that heap is 1 GiB, which can't hold 2,000 payloads of 1 MiB.
      const isHuge = times === 10 && load.count === 200;
      const limitsOf = (role: string) => (isHuge && role !== small ? { maxMemoryBytes: 4096 * MIB } : {});
      await client.ask('dial', { url: await server.ask('serve', limitsOf('server')), limits: limitsOf('client') });
      const [caller, handler] = load.from === 'server' ? [server, client] : [client, server];
      const count = load.count * times;

      expect(await caller.ask('burst', { ...load, count })).toEqual([]);
      await until(async () => {
        const { handled, logs } = await handler.ask('status');
        return handled === count || logs.length > 0;
      }, LONGEST_MS);

      for (const end of [server, client]) {
        const { peakBytes, limitBytes, logs, outOfOrder } = await end.ask('status');
        expect({ logs, outOfOrder }).toEqual({ logs: [], outOfOrder: 0 });
        expect(peakBytes).toBeLessThan(limitBytes);
        await until(async () => (await end.ask('status')).usedBytes === 0);
      }
    },
    LONGEST_MS,
  );
});
