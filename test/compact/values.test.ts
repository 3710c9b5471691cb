import { expect, test } from '@jest/globals';
import { MimeType, encodeComposite } from 'nestjs-rsocket/core';
import { oddValue } from '../fuzz/odd-values.js';
import { Random } from '../fuzz/random.js';
import { frame, hex, RawPeer, routed } from '../support/raw-peer.js';
import { afterTest } from '../support/cleanup.js';
import { all, failureOf } from '../support/waiting.js';
import { pair, rowsOf, seen } from './support.js';

type Client = Awaited<ReturnType<typeof pair>>['client'];

/** What a call gives, as text that shows the order of keys, with the compact encoding and without. */
async function bothWays(server: object = {}, client: object = {}) {
  const pairs = [await pair(server, client), await pair({ ...server, compact: false }, client)];
  return async (call: (client: Client) => Promise<unknown>) => {
    const outcomes = [];
    for (const each of pairs) {
      const write = (_: string, value: unknown) => (typeof value === 'bigint' ? `${value}n` : value);
      outcomes.push(
        await call(each.client).then(
          (value) => JSON.stringify(value, write),
          (error) => `${error.errorCode} ${error.message}`,
        ),
      );
    }
    expect(outcomes[0]).toBe(outcomes[1]);
    return outcomes[0];
  };
}

test.each([
  ['values', 'echo', {}],
  ['text', 'text', {}],
  ['values under largeIntegers', 'echo', { largeIntegers: 'bigint' }],
])('odd values arrive as they do through JSON, read as %s', async (_, route, options) => {
  const compare = await bothWays(options, options);
  for (let seed = 1; seed <= 120; seed++) {
    // Beside rows, so that the route does not go back to JSON.
    await compare((client) => all(client.request(route, [oddValue(new Random(seed), []), rowsOf(seed % 2 ? 0 : 300)])));
  }
});

test("a reply that is read as bytes is the JSON's", async () => {
  const { client } = await pair();
  seen.reply = rowsOf(3);
  expect(await all(client.request('reply', 0, { as: 'bytes' }))).toEqual([Buffer.from(JSON.stringify(seen.reply))]);
});

const circle = () => {
  const order = { lines: [{ order: {} }] };
  return { wrapped: (order.lines[0].order = order) };
};
const thrower = (error: unknown) => ({
  get secret() {
    throw error;
  },
});

test.each([
  ['a circle', circle, /circular/],
  ['a bigint', () => ({ rows: [{ id: 1n }] }), /largeIntegers/],
  ['a getter that throws', () => thrower(new Error('no access')), /no access/],
  ['a getter that throws nothing', () => thrower(undefined), /undefined/],
  ['a toJSON that gives nothing', () => ({ toJSON: () => undefined }), /no JSON form/],
])('%s fails as it does through JSON, in a request and in a reply', async (_, make, message) => {
  const compare = await bothWays();
  expect(await compare((client) => all(client.request('echo', make())))).toMatch(message);
  seen.reply = make();
  expect(await compare((client) => all(client.request('reply', 0)))).toMatch(/^\d+ /);
  expect(await compare((client) => all(client.request('echo', { id: 1 })))).toBe('[{"id":1}]');
});

test('a circle is walked once', async () => {
  const compare = await bothWays();
  class Node {
    calls = 0;
    get child() {
      return [0, { parent: this, n: ++this.calls }];
    }
  }
  await compare(async (client) => {
    const node = Object.defineProperty(new Node(), 'child', {
      ...Object.getOwnPropertyDescriptor(Node.prototype, 'child'),
      enumerable: true,
    });
    return [(await failureOf(client.request('echo', { node }))).message, node.calls];
  });
});

test('data that is read as text counts against the budget as that text', async () => {
  const { client } = await pair({ limits: { maxMemoryBytes: 8_000_000 } }, { maxLifetimeMs: 1000 });
  const value = Array(2000).fill({ ['k'.repeat(60)]: 1 });
  const calls = Array.from({ length: 100 }, () => all(client.request('hold', value)));
  expect((await failureOf(Promise.race(calls))).message).toContain('no progress for maxLifetimeMs');
  await Promise.all([client.close(), Promise.allSettled(calls)]);
});

test('a toJSON may make a call of its own', async () => {
  const { client } = await pair();
  let inner: Promise<unknown> | undefined;
  const calling = { toJSON: () => ((inner = all(client.request('echo', { inner: rowsOf(2) }))), 'called') };
  expect(await all(client.request('echo', { before: 1, calling, after: 2 }))).toEqual([
    { before: 1, calling: 'called', after: 2 },
  ]);
  expect(await inner).toEqual([{ inner: rowsOf(2) }]);
});

test.each([
  ['maxDepth', { maxDepth: 2 }, { rows: rowsOf(2) }],
  ['maxPayloadBytes', { maxPayloadBytes: 10_000 }, rowsOf(200)],
])('%s refuses what it refuses as JSON', async (name, limits, value) => {
  const compare = await bothWays({ limits });
  expect(await compare((client) => all(client.request('echo', value)))).toContain(`limits.${name}`);
  const { client } = await pair({}, { limits });
  expect((await failureOf(client.request('echo', value))).message).toContain(`limits.${name}`);
});

test('numbers that are shorter as JSON pass a limit that their JSON passes', async () => {
  const { client } = await pair({ limits: { maxPayloadBytes: 10_000 } });
  const halves = Array(2000).fill(0.5);
  expect(await all(client.request('echo', halves))).toEqual([halves]);
});

test('a message may have more shapes than the format has room for', async () => {
  const { client } = await pair();
  const wide = (n: number) =>
    Object.fromEntries(Array.from({ length: n % 3 ? 2 : 120 }, (_, k) => [`${k}-${n}`.padEnd(60, 'x'), k]));
  const value = Array.from({ length: 1200 }, (_, n) => ({ ...wide(n >> 1), left: undefined }));
  expect(JSON.stringify(await all(client.request('echo', value)))).toBe(JSON.stringify([value]));
});

async function rawCaller(limits = {}) {
  const { url } = await pair({ limits });
  const content = hex('02 00 00 00010000 00010000 0000 01 04000000');
  const metadata = encodeComposite([{ mimeType: 'message/x.nestjs-rsocket.hello', content }]);
  const peer = await RawPeer.setUp(url, { metadata, dataMimeType: MimeType.JSON });
  afterTest(() => peer.destroy());
  let streamId = -1;
  return (data: Uint8Array) =>
    peer.send(frame('REQUEST_RESPONSE', (streamId += 2), { metadata: routed('echo'), data })).next();
}

test("the manual's example of version 1 is read, and written", async () => {
  const ask = await rawCaller();
  const message = (label: string) =>
    hex(`f9 0d00  c8 020000  c9 0000 87 03416461  c9 0000 c3e803 c0  ${label} 0800 026964 046e616d65`);
  const { data } = await ask(message('000000'));
  expect(seen.data).toEqual([
    { id: 7, name: 'Ada' },
    { id: 1000, name: null },
  ]);
  expect(Buffer.from(data!)).toEqual(message(Buffer.from(data!).toString('hex', 22, 25)));
});

test.each([
  ['nothing but the mark', 'f9', /malformed/],
  ['an array that is longer than the message', 'f9 0000 c8 ffffff c0', /malformed/],
  ['arrays that each claim all of the message', `f9 0000 ${'c8 640000'.repeat(30)}`, /malformed/],
  ['a shape that it does not bring', 'f9 0000 c9 0000', /malformed/],
  ['a key twice', 'f9 0900 c9 0000 80 80 000000 0400 0161 0161', /repeats/],
  ['NaN', 'f9 0000 c5 000000000000f87f', /malformed/],
  ['bytes after its value', 'f9 0000 c0 c0', /malformed/],
  [
    'long keys that would be huge as JSON',
    `f9 4600 c8 c80000 ${'c9 0000 80'.repeat(200)} 000000 4100 40${'61'.repeat(64)}`,
    /maxPayloadBytes/,
  ],
])('a message with %s fails its own call only', async (_, bytes, message) => {
  const ask = await rawCaller({ maxPayloadBytes: 5000 });
  expect(await ask(hex(bytes))).toMatchObject({ type: 'ERROR', code: 0x204, text: expect.stringMatching(message) });
  expect(await ask(Buffer.from('5'))).toMatchObject({ type: 'PAYLOAD', text: '5' });
});
