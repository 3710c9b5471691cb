// One end of a memory or growth measurement.
import { once } from 'node:events';
import * as net from 'node:net';
import { lastValueFrom } from 'rxjs';
import { ClientRSocket } from 'nestjs-rsocket';
import { connect, listen } from 'nestjs-rsocket/core';
import { serve } from './contenders/nestjs-rsocket.js';
import { expose, retainedBytes } from './support/process.js';

const kept = [];
const ignore = () => undefined;

async function inBatches(count, open) {
  for (let done = 0; done < count; done += 100) kept.push(await Promise.all(Array.from({ length: 100 }, open)));
}

async function timed(task) {
  const started = performance.now();
  await task();
  return performance.now() - started;
}

let connection;
let client;

expose({
  retained: retainedBytes,
  peak: () => process.resourceUsage().maxRSS * 1024,
  resident: () => process.memoryUsage.rss(),

  serveNest: () => serve({}),
  async serveBare() {
    const server = net.createServer((socket) => socket.on('data', ignore).on('error', ignore));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return server.address().port;
  },
  async serveCore() {
    const responder = { requestResponse: (payload) => payload, requestStream: () => ({ onCancel: ignore }) };
    return (await listen({ url: 'tcp://127.0.0.1:0' }, responder)).urls[0];
  },

  openBare: (port, count) =>
    inBatches(count, async () => {
      const socket = net.connect(port, '127.0.0.1').on('data', ignore).on('error', ignore);
      await once(socket, 'connect');
      return socket;
    }),
  /** In pools of 100. Each connection has made a call, as an idle one usually has. */
  openConnections: (url, count) =>
    timed(async () => {
      for (let done = 0; done < count; done += 100) {
        const pool = new ClientRSocket({ url, poolSize: 100 });
        let missing = 100;
        await new Promise((resolve, reject) => {
          pool.on('connect', () => --missing === 0 && resolve());
          pool.connect().catch(reject);
        });
        await Promise.all(Array.from({ length: 100 }, () => lastValueFrom(pool.send('echo', 1))));
        kept.push(pool);
      }
    }),

  async connectCore(url) {
    connection = await connect({ url });
  },
  openStreams: (count) =>
    timed(async () => {
      for (let n = 1; n < count; n++) kept.push(connection.requestStream({ data: 'idle' }, 1, { onNext: ignore }));
      // Its reply shows that the server has them all. It is the last that limits.maxStreams allows.
      await connection.requestResponse({ data: 'last' });
    }),

  async connectNest(url) {
    client = new ClientRSocket({ url });
    await lastValueFrom(client.send('echo', 1));
  },
  echoBytes(size) {
    const bytes = Buffer.alloc(size, 'payload');
    return timed(async () => {
      if (!bytes.equals(await lastValueFrom(client.send('echo', bytes))))
        throw new Error('The bytes came back changed.');
    });
  },

  /** Asks an endless generator for everything, and stops reading from the socket at the first item. */
  async stall(url) {
    const socket = net.connect(new URL(url).port, '127.0.0.1');
    client = new ClientRSocket({ duplex: () => socket });
    const items = client.stream('generate', { count: Number.MAX_SAFE_INTEGER }, { prefetch: Infinity });
    await new Promise((resolve) => items.subscribe(() => resolve(socket.pause())));
  },
});
