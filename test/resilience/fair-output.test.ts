import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { RouteOptions, RSocketController, type ServerRSocketOptions } from 'nestjs-rsocket';
import { firstValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { Flag, frame, RawPeer, routed } from '../support/raw-peer.js';
import { all, until } from '../support/waiting.js';
import { proxyTo, range } from './harness.js';

const MIB = 1024 * 1024;
const filled = (bytes: number, mark = 7) => Buffer.alloc(bytes, mark);

async function start(options: ServerRSocketOptions = {}) {
  const seen = { replies: 0, order: [] as number[] };

  @RSocketController()
  class Handlers {
    @MessagePattern('ping')
    ping() {
      return 'pong';
    }

    @MessagePattern('bytes')
    bytes(@Payload() size: number) {
      seen.replies++;
      return filled(size);
    }

    @MessagePattern('items')
    async *items(@Payload() sizes: number[]) {
      for (const [n, size] of sizes.entries()) yield filled(size, n);
    }

    @MessagePattern('size')
    size(@Payload() data: Buffer) {
      return data.length;
    }

    @EventPattern(['event.a', 'event.b'])
    event(@Payload() data: Buffer) {
      seen.order.push(data[0]);
    }

    @MessagePattern('ordered.{id}')
    @RouteOptions({ concurrency: 1 })
    ordered(@Payload() data: Buffer) {
      seen.order.push(data[0]);
      return 1;
    }
  }
  const { url } = await serve([Handlers], { server: options });
  const proxy = await proxyTo(url);
  const { resume, fragmentBytes } = options;
  const lease = Boolean(options.lease);
  const client = clientFor(proxy.url, { resume, lease, fragmentBytes, reconnect: { minDelayMs: 5 } });
  await client.connect();
  const ask = (route: string, data?: unknown) => firstValueFrom(client.request<Buffer>(route, data));
  return { seen, url, proxy, client, ask };
}

const FORMS: [string, ServerRSocketOptions][] = [
  ['by default', {}],
  ['on WebSocket', { url: 'ws://127.0.0.1:0' }],
  ['with small fragments', { fragmentBytes: 16384 }],
  ['with resume', { resume: true }],
];

describe.each(FORMS)('%s', (_, options) => {
  // At this rate the large payload would take 40 s.
  const SLOW = 1_000_000;

  test('small calls and a modest one pass a 40 MiB reply', async () => {
    const { seen, proxy, client, ask } = await start(options);
    proxy.bytesPerSecond = SLOW;
    const large = client.request('bytes', 40 * MIB).subscribe();
    await until(() => seen.replies === 1);
    const before = proxy.passed.down;
    expect(await ask('ping')).toBe('pong');
    expect((await ask('bytes', 40_000)).length).toBe(40_000);
    expect(proxy.passed.down - before).toBeLessThan(MIB);
    large.unsubscribe();
    proxy.bytesPerSecond = Infinity;
    expect(await ask('ping')).toBe('pong');
    expect(proxy.passed.down).toBeLessThan(4 * MIB);
  });

  test('a small call passes a large request, which still arrives whole', async () => {
    const { proxy, ask } = await start(options);
    proxy.bytesPerSecond = 4 * SLOW;
    const large = ask('size', filled(12 * MIB));
    expect(await ask('ping')).toBe('pong');
    expect(proxy.passed.up).toBeLessThan(MIB);
    proxy.bytesPerSecond = Infinity;
    expect(await large).toBe(12 * MIB);
  });

  test('streams of mixed sizes each keep their order', async () => {
    const { client } = await start(options);
    const plans = range(4).map((s) => range(12).map((n) => [3, 700_000, 20_000, 70_000, 1][(n * (s + 1)) % 5]));
    const streams = await Promise.all(plans.map((sizes) => all(client.stream<Buffer>('items', sizes))));
    for (const [s, items] of streams.entries()) {
      expect(items.map((item, n) => item.equals(filled(plans[s][n], n)))).toEqual(plans[s].map(() => true));
    }
  });

  test('events, and calls that are served in order, do not overtake large ones', async () => {
    const { seen, client, ask } = await start(options);
    const sizeOf = (n: number) => (n % 3 === 0 ? 900_000 : 10);
    for (const n of range(8)) client.emit(n % 2 ? 'event.a' : 'event.b', filled(sizeOf(n), n));
    await until(() => seen.order.length === 8);
    await Promise.all(range(8).map((n) => ask(`ordered.${n}`, filled(sizeOf(n), n + 8))));
    expect(seen.order).toEqual(range(16));
  });
});

test('payloads that take turns survive cuts exactly', async () => {
  const { proxy, client, ask } = await start({ resume: true });
  const sizes = range(10).map((n) => (n % 2 ? 5 : 400_000));
  const work = Promise.all([
    all(client.stream<Buffer>('items', sizes)),
    ask('bytes', 3 * MIB),
    ask('size', filled(MIB)),
  ]);
  for (const bytes of [300_001, 77_777, 1_000_003, 650_000]) await proxy.cutAfter(bytes);
  const [items, large, size] = await work;
  expect(items.map((item, n) => item.equals(filled(sizes[n], n)))).toEqual(sizes.map(() => true));
  expect([large.equals(filled(3 * MIB)), size]).toEqual([true, MIB]);
});

test('little of a reply stays ahead of a call on a link that is slow from the start', async () => {
  const { proxy, client, ask } = await start({ url: 'ws://127.0.0.1:0' });
  proxy.bytesPerSecond = 300_000;
  const large = client.request('bytes', 4 * MIB).subscribe();
  await until(() => proxy.passed.down > 600_000);
  const before = proxy.passed.down;
  expect(await ask('ping')).toBe('pong');
  // The first window is 256 KiB.
  expect(proxy.passed.down - before).toBeLessThan(180_000);
  large.unsubscribe();
  proxy.bytesPerSecond = Infinity;
});

test('a link that has been fast is measured afresh after a pause, and leases keep coming on it', async () => {
  const { seen, proxy, client, ask } = await start({ lease: { ttlMs: 100 } });
  for (let n = 0; n < 3; n++) await ask('bytes', 8 * MIB);
  await sleep(400);
  proxy.bytesPerSecond = 1_000_000;
  const before = proxy.passed.down;
  client.request('bytes', 20 * MIB).subscribe({ error: () => undefined });
  await until(() => seen.replies === 4);
  expect(await ask('ping')).toBe('pong');
  expect(proxy.passed.down - before).toBeLessThan(2 * MIB);
  for (let n = 0; n < 5; n++) expect(await ask('ping')).toBe('pong');
});

test('many generators of large items, and many large replies, pass a small budget for a peer that reads', async () => {
  const { client, ask } = await start({ limits: { maxMemoryBytes: 4 * MIB + 1 } });
  const streams = await Promise.all(range(24).map(() => all(client.stream('items', [MIB, MIB]))));
  expect(streams.map(({ length }) => length)).toEqual(range(24).map(() => 2));
  const replies = await Promise.all(range(24).map(() => ask('bytes', MIB)));
  expect(replies.map(({ length }) => length)).toEqual(range(24).map(() => MIB));
});

describe('a server with a backlog for another library', () => {
  async function backlogged() {
    const { url, seen } = await start();
    const peer = await RawPeer.setUp(url);
    afterTest(() => peer.destroy());
    peer.socket.pause();
    const ids = range(96).map((n) => 2 * n + 1);
    peer.send(...ids.map((id) => frame('REQUEST_RESPONSE', id, { metadata: routed('bytes'), data: `${MIB / 2}` })));
    await until(() => seen.replies === 96);
    return { peer, ids };
  }

  test('echoes a KEEPALIVE ahead of it', async () => {
    const { peer } = await backlogged();
    const echo = peer.settle();
    peer.socket.resume();
    // What the kernel had taken comes first.
    expect((await echo).length).toBeLessThan(48);
  });

  test('hears CANCEL, and drops the replies that have not begun', async () => {
    const { peer, ids } = await backlogged();
    peer.send(...ids.slice(48, -1).map((id) => frame('CANCEL', id)));
    peer.socket.resume();
    const answered: number[] = [];
    while (answered.length < 49) {
      const { streamId, flags } = await peer.next();
      if (!(flags & Flag.FOLLOWS)) answered.push(streamId);
    }
    expect(answered.sort((a, b) => a - b)).toEqual([...ids.slice(0, 48), ids.at(-1)]);
    expect(await peer.settle()).toEqual([]);
  });
});
