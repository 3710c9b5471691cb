import { createHook } from 'node:async_hooks';
import { connect, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { RSocketClient } from 'nestjs-rsocket/core';
import { startService } from '../resilience/service.js';
import { until } from '../support/waiting.js';
import { type Outcome, unmet } from './outcome.js';

const AT_ONCE = 50;
/** What the compiler and Node's own caches may add. At 10,000 connections, a leak of 105 bytes each passes it. */
const HEAP_SLACK_BYTES = 1024 * 1024;

/** Counts timers, also those that don't keep the process alive, which `getActiveResourcesInfo` leaves out. */
function watchTimers() {
  const live = new Set<number>();
  const hook = createHook({
    init: (id, type) => void (type === 'Timeout' && live.add(id)),
    destroy: (id) => void live.delete(id),
  });
  hook.enable();
  return { live, stop: () => hook.disable() };
}

/** Connections with an open stream and an open channel are closed, cut or reset, with and without resume and lease. */
export async function soakChurn(connections: number, warmUp: number): Promise<Outcome> {
  const timers = watchTimers();
  const service = await startService({ resume: { sessionTimeoutMs: 100 }, lease: true });
  const port = Number(new URL(service.url).port);

  async function openAndDrop(n: number) {
    let socket!: Socket;
    const duplex = () => (socket = connect(port, '127.0.0.1'));
    const client = new RSocketClient({ duplex, resume: n % 2 === 0, lease: n % 4 < 2, gracePeriodMs: 0 });
    const stream = client.stream('count', {}, { prefetch: 2 })[Symbol.asyncIterator]();
    const channel = client.channel('mirror', [1, 2, 3, 4, 5, 6], { prefetch: 1 })[Symbol.asyncIterator]();
    await Promise.all([stream.next(), channel.next()]);
    if (n % 3 === 1) socket.destroy();
    if (n % 3 === 2) socket.resetAndDestroy();
    await client.close();
  }

  async function churn(count: number) {
    let next = 0;
    const lane = async () => {
      while (next < count) await openAndDrop(next++);
    };
    await Promise.all(Array.from({ length: AT_ONCE }, lane));
    await until(() => service.server.peers.size === 0);
  }

  async function measure() {
    for (let round = 0; round < 3; round++) await nextTurn(globalThis.gc!());
    const sockets = process.getActiveResourcesInfo().filter((kind) => kind.startsWith('TCP')).length;
    return { heap: process.memoryUsage().heapUsed, timers: timers.live.size, sockets };
  }

  // Timers and sockets are counted before any connection. The heap is, once the code has been compiled.
  const cold = await measure();
  await churn(warmUp);
  const { heap } = await measure();
  await churn(connections);
  const after = await measure();
  timers.stop();
  await service.app.close();
  return {
    figures: {
      connections,
      heapBytes: `${heap} -> ${after.heap}`,
      timers: `${cold.timers} -> ${after.timers}`,
      sockets: `${cold.sockets} -> ${after.sockets}`,
    },
    misses: unmet({
      'heap at its baseline': after.heap - heap < HEAP_SLACK_BYTES,
      'timers at their baseline': after.timers <= cold.timers,
      'sockets at their baseline': after.sockets <= cold.sockets,
      'every generator stopped': service.stopped === warmUp + connections,
      'nothing logged': service.logs.length === 0,
    }),
  };
}
