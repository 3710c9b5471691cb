import { expect, test } from '@jest/globals';
import type { ClientRSocketOptions, Codec } from 'nestjs-rsocket';
import { RSocketClient } from 'nestjs-rsocket/browser';
import { range, map } from 'rxjs';
import { WebSocket } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { all } from '../support/waiting.js';
import { pair, rowsOf, seen, shaped } from './support.js';

const ROWS = rowsOf(200);
const JSON_BYTES = JSON.stringify(ROWS).length;
const ownJson: Codec = {
  mimeTypes: ['application/json'],
  encode: (value) => JSON.stringify(value),
  decode: (bytes) => JSON.parse(Buffer.from(bytes).toString()),
};
const formOf = (bytes: number) => (bytes >= JSON_BYTES ? 'JSON' : 'compact');

test.each<[string, object, ClientRSocketOptions, object, string]>([
  ['two Node ends', {}, {}, {}, 'compact'],
  ['a client that was told the kind of its peer', {}, { peerKind: 'nestjs-rsocket' }, {}, 'compact'],
  ['a type that ends in +json', {}, { dataMimeType: 'application/vnd.rows+json' }, {}, 'compact'],
  ['a call with metadata', {}, {}, { metadata: { tenant: 'a' } }, 'compact'],
  ['largeIntegers', { largeIntegers: 'bigint' }, { largeIntegers: 'string' }, {}, 'compact'],
  ['compact: false on the server', { compact: false }, {}, {}, 'JSON'],
  ['compact: false on the client', {}, { compact: false }, {}, 'JSON'],
  ["a server's own JSON codec", { codecs: [ownJson] }, {}, {}, 'JSON'],
  ["a client's own JSON codec", {}, { codecs: [ownJson] }, {}, 'JSON'],
  ['a client that says no hello', {}, { peerKind: 'other' }, {}, 'JSON'],
  ["a call's own MIME type", {}, {}, { mimeType: 'application/x.rows+json' }, 'JSON'],
])('what goes over the wire with %s', async (_, server, options, call, form) => {
  const { client, proxy } = await pair(server, options);
  await all(client.request('echo', 1));
  expect(await all(client.request('echo', ROWS, call))).toEqual([ROWS]);
  expect([formOf(proxy.passed.up), formOf(proxy.passed.down)]).toEqual([form, form]);
});

test("a browser's client gets JSON", async () => {
  const { proxy } = await pair({ url: 'ws://127.0.0.1:0' });
  const { WebSocket: own } = globalThis;
  Object.assign(globalThis, { WebSocket });
  afterTest(() => Object.assign(globalThis, { WebSocket: own }));
  const client = new RSocketClient({ url: proxy.url });
  afterTest(() => client.close());
  expect(await all(client.request('echo', ROWS))).toEqual([ROWS]);
  expect([formOf(proxy.passed.up), formOf(proxy.passed.down)]).toEqual(['JSON', 'JSON']);
});

test('a route whose data does not suit goes back to JSON, alone, and returns when its data changes', async () => {
  const { client, proxy } = await pair();
  const formOfNext = async (route: string) => {
    const before = proxy.passed.up;
    await all(client.request(route, ROWS));
    return formOf(proxy.passed.up - before);
  };
  await Promise.all(Array.from({ length: 200 }, (_, n) => all(client.request('echo', { [`user-${1000 + n}`]: n }))));
  expect([await formOfNext('echo'), await formOfNext('other')]).toEqual(['JSON', 'compact']);
  await Promise.all(Array.from({ length: 512 }, () => all(client.request('echo', { id: 1 }))));
  expect(await formOfNext('echo')).toBe('compact');
});

test('items that are dropped take nothing with them that later ones need', async () => {
  const { client } = await pair();
  seen.reply = range(0, 400).pipe(map(shaped));
  const items = [];
  for await (const item of client.stream<{ n: number }>('lossy', 0, { prefetch: 1 })) items.push(item);
  expect(items).toEqual([shaped(0), shaped(399)]);
});

test('calls that are cancelled, refused or overtaken leave the others whole', async () => {
  const { client } = await pair({ limits: { maxPayloadBytes: 4_000_000 } });
  const large = (name: string, count: number) => ({ [name]: rowsOf(count) });
  client.request('echo', large('cancelled', 8000)).subscribe().unsubscribe();
  const results = await Promise.allSettled([
    all(client.request('echo', large('overtaken', 8000))),
    all(client.request('missing', large('refused', 2))),
    ...['cancelled', 'overtaken', 'refused'].map((name) => all(client.request('other', large(name, 2)))),
  ]);
  expect(results.map((result) => ('value' in result ? result.value[0] : 'failed'))).toEqual([
    large('overtaken', 8000),
    'failed',
    ...['cancelled', 'overtaken', 'refused'].map((name) => large(name, 2)),
  ]);
});

test('a channel that is resumed again and again loses no value', async () => {
  const { client, proxy } = await pair({ resume: true }, { resume: true, reconnect: { minDelayMs: 1 } });
  const sent = Array.from({ length: 400 }, (_, n) => shaped(n));
  const cutOften = async () => {
    for (let cuts = 0; cuts < 4; cuts++) await proxy.cutAfter(9001);
  };
  const [items] = await Promise.all([all(client.channel('mirror', sent)), cutOften()]);
  expect(items).toEqual(sent);
});
