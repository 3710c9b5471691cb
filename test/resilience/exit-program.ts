import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ClientRSocket, type ClientRSocketOptions } from 'nestjs-rsocket';
import { firstValueFrom } from 'rxjs';
import { TcpProxy } from '../support/proxy.js';
import { failureOf, until } from '../support/waiting.js';
import { startService } from './service.js';

// Every wait is far longer than the test's, so one timer or socket that is left keeps this process from exiting.
const LONG_MS = 600_000;
const both = { resume: { sessionTimeoutMs: LONG_MS }, limits: { maxWaitMs: LONG_MS, setupTimeoutMs: LONG_MS } };
const lease = { strategy: 'adaptive', ttlMs: LONG_MS } as const;

const service = await startService({
  ...both,
  lease,
  url: ['tcp://127.0.0.1:0', 'ws://127.0.0.1:0'],
  gracePeriodMs: 500,
});
const proxy = await TcpProxy.to(service.url);
const clients: ClientRSocket[] = [];

function client(url: string, options: ClientRSocketOptions = {}) {
  const reconnect = { minDelayMs: LONG_MS };
  const made = new ClientRSocket({ ...both, lease, url, reconnect, timeoutMs: LONG_MS, gracePeriodMs: 50, ...options });
  clients.push(made);
  return made;
}

const loopback = async () => ['127.0.0.1'];
const resolver = { resolve4: loopback, resolve6: async () => [], resolveSrv: async () => [] };
const idle = client(service.url.replace('127.0.0.1', 'posts.test'), { dns: { resolver, refreshMs: LONG_MS } });
await idle.connect();

const suspended = failureOf(client(proxy.url).request('hold'));
await until(() => service.held === 1);
await proxy.close();
const neverConnected = failureOf(client(proxy.url).request('name'));
const neverSetUp = failureOf(client(service.url, { setup: () => new Promise(() => undefined) }).request('name'));

const endless = failureOf(client(service.server.urls[1]).stream('oneThenHold'));
const running = firstValueFrom(client(service.url).request('sleep', 100));
await until(() => service.held === 3);
await service.app.close();
assert.equal(await running, 'a');
assert.match((await endless).message, /gracePeriodMs \(500\)/);

await Promise.all(clients.map((each) => each.close()));
await Promise.all([suspended, neverConnected, neverSetUp]);
await nextTurn();
console.log(JSON.stringify(process.getActiveResourcesInfo().filter((kind) => /Timeout|TCP/.test(kind))));
