import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import {
  type ClientStatus,
  listen,
  type ListenOptions,
  RSocketClient,
  type RSocketClientOptions,
  type RSocketResponder,
} from 'nestjs-rsocket/core';
import { firstValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { TcpProxy } from '../support/proxy.js';

export const QUICKLY = { minDelayMs: 5, maxDelayMs: 20 };

export const range = (length: number) => Array.from({ length }, (_, n) => n);

/** A client that records what it reports, and is closed after the test. */
export function watchedClient(url: RSocketClientOptions['url'], options: RSocketClientOptions = {}) {
  const seen = { statuses: [] as ClientStatus[], events: [] as string[], logs: [] as string[] };
  const keep = (line: string) => void seen.logs.push(line);
  const logger = { warn: keep, error: keep };
  const client = new RSocketClient({ url, reconnect: QUICKLY, gracePeriodMs: 100, logger, ...options });
  afterTest(() => client.close());
  client.status.subscribe((status) => seen.statuses.push(status));
  for (const name of ['connect', 'disconnect', 'resume', 'error', 'close'] as const) {
    client.on(name, () => seen.events.push(name));
  }
  return Object.assign(client, seen, {
    ask: (...call: Parameters<RSocketClient['request']>) => firstValueFrom(client.request(...call)),
    count: (event: string) => seen.events.filter((each) => each === event).length,
  });
}

export async function proxyTo(url: string) {
  const proxy = await TcpProxy.to(url);
  afterTest(() => proxy.close());
  return proxy;
}

/** A server without Nest, which clients take for another library. By default it answers with its own name. */
export async function plainServer(name: string, options: ListenOptions = {}, responder: RSocketResponder = {}) {
  const server = await listen(
    { url: 'tcp://127.0.0.1:0', gracePeriodMs: 100, ...options },
    { requestResponse: () => ({ data: name }), ...responder },
  );
  afterTest(() => server.close());
  return Object.assign(server, { url: server.urls[0] });
}

/** The URL of a loopback port that was free a moment ago. */
export async function closedPort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return `tcp://127.0.0.1:${port}`;
}

/** How often each value occurs. */
export function tally(values: unknown[]) {
  const counts: Record<string, number> = {};
  for (const value of values) counts[String(value)] = (counts[String(value)] ?? 0) + 1;
  return counts;
}

/** Blocks the event loop, as a long garbage collection or a suspended machine would. */
export function stall(ms: number) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
