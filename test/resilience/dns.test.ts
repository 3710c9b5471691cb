import { expect, test } from '@jest/globals';
import { RSocketClient } from 'nestjs-rsocket/core';
import { BehaviorSubject } from 'rxjs';
import { makeCertificates } from '../support/certificates.js';
import { failureOf, until } from '../support/waiting.js';
import { dnsServer, type Zone } from './dns-server.js';
import { plainServer, range, tally, watchedClient } from './harness.js';

const portOf = ({ url }: { url: string }) => Number(new URL(url).port);
const loopback = { a: ['127.0.0.1'] };

async function spread(client: ReturnType<typeof watchedClient>) {
  return tally(await Promise.all(range(4).map(() => client.ask('name'))));
}

/** Two servers behind SRV records, of which only the first is listed at the start. */
async function services() {
  const [a, b] = await Promise.all(['a', 'b'].map((name) => plainServer(name)));
  const recordOf = (server: { url: string }, priority = 1) => ({ priority, port: portOf(server), name: 'pod.test' });
  const entry = { srv: [recordOf(a)] };
  const server = await dnsServer({ '_rsocket._tcp.posts.test': entry, 'pod.test': loopback });
  const dns = { records: 'srv', refreshMs: 10, resolver: server.resolver } as const;
  return { a, b, recordOf, entry, server, dns, url: 'tcp://_rsocket._tcp.posts.test' };
}

test('A records give the address, and the URL the port', async () => {
  const server = await plainServer('a');
  const { resolver } = await dnsServer({ 'posts.test': loopback });
  const client = watchedClient(`tcp://posts.test:${portOf(server)}`, { dns: { resolver } });
  const url = new Promise((resolve) => client.on('connect', resolve));
  expect([await client.ask('name'), await url]).toEqual(['a', server.url]);
});

test('each address of A and AAAA becomes a target', async () => {
  const server = await plainServer('a');
  // The IPv4-mapped form reaches the same loopback server, on machines that have IPv6.
  const resolver = {
    resolve4: async () => ['127.0.0.1', '127.0.0.1'],
    resolve6: async () => ['::ffff:127.0.0.1'],
    resolveSrv: async () => [],
  };
  const client = watchedClient(`tcp://posts.test:${portOf(server)}`, { dns: { resolver }, reconnect: false });
  const tried: string[] = [];
  client.on('connect', (url) => tried.push(url));
  client.on('error', ({ message }) => tried.push(/tcp:\S+\d/.exec(message)![0]));
  await client.connect();
  await until(() => tried.length === 2);
  expect(tried.sort()).toEqual([server.url, `tcp://[::ffff:127.0.0.1]:${portOf(server)}`]);
});

test('SRV records are followed as they change, and only the best priority is used', async () => {
  const { a, b, recordOf, entry, dns, url } = await services();
  entry.srv.push(recordOf(b, 2));
  const client = watchedClient(url, { dns });
  expect(await spread(client)).toEqual({ a: 4 });
  entry.srv = [recordOf(a), recordOf(b)];
  await until(() => client.count('connect') === 2);
  expect(await spread(client)).toEqual({ a: 2, b: 2 });
  entry.srv = [recordOf(b)];
  await until(() => client.count('disconnect') === 1);
  expect(await spread(client)).toEqual({ b: 4 });
});

test('while DNS fails the servers stay, also when the list of names changes', async () => {
  const { server, dns, url } = await services();
  const urls = new BehaviorSubject([url]);
  const client = watchedClient(urls, { dns });
  await client.connect();
  server.isFailing = true;
  await until(() => client.count('error') >= 1);
  urls.next([url, 'tcp://_rsocket._tcp.other.test']);
  await until(() => client.count('error') >= 5);
  expect(await spread(client)).toEqual({ a: 4 });
  expect(client.count('disconnect')).toBe(0);
});

test('look-ups go on after a bad list of names, and after the list has failed', async () => {
  const { b, recordOf, entry, dns, url } = await services();
  const urls = new BehaviorSubject([url]);
  const client = watchedClient(urls, { dns });
  await client.connect();
  urls.next(['nonsense']);
  urls.error(new Error('The registry is down.'));
  entry.srv = [recordOf(b)];
  await until(() => client.count('disconnect') === 1);
  expect(await spread(client)).toEqual({ b: 4 });
});

test('a name that does not exist yet rejects connect(), and a waiting call goes out once it does', async () => {
  const zone: Zone = {};
  const { resolver } = await dnsServer(zone);
  const url = `tcp://posts.test:${portOf(await plainServer('a'))}`;
  const client = watchedClient(url, { dns: { resolver, refreshMs: 10 } });
  const waiting = client.ask('name');
  expect((await failureOf(client.connect())).message).toMatch(/Could not find the servers.*ENOTFOUND posts.test/);
  zone['posts.test'] = loopback;
  expect(await waiting).toBe('a');
});

test('an event that waits for the first look-up is delivered by close()', async () => {
  let events = 0;
  const server = await plainServer('a', {}, { fireAndForget: () => events++ });
  const { resolver } = await dnsServer({ 'posts.test': loopback });
  const client = watchedClient(`tcp://posts.test:${portOf(server)}`, { dns: { resolver }, gracePeriodMs: 20_000 });
  client.emit('event', 1);
  await client.close();
  expect([events, client.logs]).toEqual([1, []]);
});

test('the certificate must be for the name that was asked for, whatever DNS answers', async () => {
  const { ca, server: tls } = await makeCertificates(['posts.test']);
  const port = portOf(await plainServer('a', { url: 'tls://127.0.0.1:0', tls }));
  const srv = [{ priority: 1, port, name: 'posts.test' }];
  const { resolver } = await dnsServer({ 'posts.test': loopback, '_rsocket._tcp.bank.test': { srv } });
  expect(await watchedClient(`tls://posts.test:${port}`, { dns: { resolver }, tls: { ca } }).ask('name')).toBe('a');
  const misled = watchedClient('tls://_rsocket._tcp.bank.test', { dns: { resolver, records: 'srv' }, tls: { ca } });
  expect((await failureOf(misled.request('name'))).message).toMatch(/bank\.test.*is not in the cert's altnames/);
});

test('a resolver that has no SRV look-up fails at start-up', () => {
  const resolver = { resolve4: async () => [], resolve6: async () => [] } as never;
  expect(() => new RSocketClient({ url: 'tcp://posts.test', dns: { records: 'srv', resolver } })).toThrow(/resolveSrv/);
});
