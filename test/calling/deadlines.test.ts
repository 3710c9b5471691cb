import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, jest, test } from '@jest/globals';
import { Ctx, MessagePattern, Payload } from '@nestjs/microservices';
import { type CallContext, ConnectPattern, ErrorCode, RSocketContext, RSocketController } from 'nestjs-rsocket';
import { encodeComposite, encodeRouting, MimeType } from 'nestjs-rsocket/core';
import { firstValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { frame, RawPeer, setupFrame } from '../support/raw-peer.js';
import { failureOf, until } from '../support/waiting.js';
import { Handlers, seen, start } from './support.js';

type Reply = { deadline?: number; names: string[] };

/** Two gateways in front of the handlers. */
async function chain() {
  let { client, logs } = await start();
  const allLogs = [logs];
  for (let hops = 0; hops < 2; hops++) {
    const onward = client;
    @RSocketController()
    class Gateway {
      @MessagePattern('**')
      relay(@Ctx() context: RSocketContext, @Payload() timeoutMs?: number) {
        return onward.request(context.getRoute(), undefined, { parent: context, timeoutMs });
      }
    }
    ({ client, logs } = await serve([Gateway]));
    allLogs.push(logs);
  }
  return { client, logs: () => allLogs.flat() };
}

test('a deadline travels through two hops, and the shorter one holds', async () => {
  const { client } = await chain();
  const leftAfter = async (ownMs: number | undefined, timeoutMs: number | undefined) =>
    (await firstValueFrom(client.request<Reply>('deadline', ownMs, { timeoutMs }))).deadline! - Date.now();
  for (const [ownMs, timeoutMs] of [
    [undefined, 20_000],
    [90_000, 20_000],
    [20_000, 90_000],
    [20_000, undefined],
  ]) {
    const left = await leftAfter(ownMs, timeoutMs);
    expect([left > 15_000, left <= 20_005]).toEqual([true, true]);
  }
  expect(await leftAfter(undefined, undefined)).toBeNaN();
});

test.each(['a timeout', 'a cancel'])('%s ends the call at every hop, and nobody logs it', async (cause) => {
  const { client, logs } = await chain();
  await firstValueFrom(client.request('deadline'));
  const controller = new AbortController();
  const failing = failureOf(
    client.request('hang', undefined, { signal: controller.signal, timeoutMs: cause === 'a timeout' ? 300 : 0 }),
  );
  await until(() => seen.runs === 1);
  if (cause === 'a cancel') controller.abort();
  await until(() => seen.cancelled === 1);
  expect([(await failing).errorCode, logs()]).toEqual([ErrorCode.CANCELED, []]);
});

test("the client's wait for a first reply travels with a request, and not with a stream", async () => {
  const { client } = await start({ timeoutMs: 20_000 });
  expect(await firstValueFrom(client.request('deadline'))).toEqual({ deadline: expect.any(Number), names: [] });
  expect(await firstValueFrom(client.stream('deadline'))).toEqual({ names: [] });
});

test('another library never sees the entry', async () => {
  const server = await RawPeer.listen();
  afterTest(server.close);
  clientFor(server.url, { peerKind: 'other' })
    .request('a', 1, { timeoutMs: 20_000 })
    .subscribe({ error: () => undefined });
  const [, request] = await (await server.accepted).take(2);
  expect([request.type, request.metadataText]).toEqual(['REQUEST_RESPONSE', expect.not.stringContaining('deadline')]);
});

test("a call whose parent's time is up is not sent", async () => {
  const { client, proxy } = await start();
  const parent = { getSignal: () => new AbortController().signal, getDeadline: () => Date.now() - 1 };
  expect([(await failureOf(client.request('echo', 0, { parent }))).message, proxy.arrivals]).toEqual([
    expect.stringContaining("parent's deadline"),
    0,
  ]);
  expect(() => client.request('echo', 0, { parent: {} as never })).toThrow(/RSocketContext/);
});

test.each([
  ["in its route's queue", 0, 150],
  ['behind the connect handler', 150, 0],
])('a call whose deadline has passed %s does not start, even if no cancel comes', async (_, loginMs, firstMs) => {
  @RSocketController()
  class Login {
    @ConnectPattern()
    login() {
      return sleep(loginMs);
    }
  }
  const peer = await RawPeer.connect((await serve([Handlers, Login])).url);
  afterTest(() => peer.destroy());
  const route = { mimeType: MimeType.ROUTING, content: encodeRouting('serial') };
  const deadline = { mimeType: 'message/x.nestjs-rsocket.deadline', content: Uint8Array.of(0, 0, 0, 50) };
  peer.send(
    setupFrame(),
    frame('REQUEST_RESPONSE', 1, { metadata: encodeComposite([route]), data: `${firstMs}` }),
    frame('REQUEST_RESPONSE', 3, { metadata: encodeComposite([route, deadline]), data: '0' }),
  );
  const late = (await peer.take(2)).find(({ streamId }) => streamId === 3);
  expect([late, seen.runs]).toMatchObject([
    { type: 'ERROR', code: ErrorCode.CANCELED, text: expect.stringContaining('deadline') },
    1,
  ]);
});

test.each([3_600_000, -3_600_000])('a step of %d ms in the wall clock changes no deadline', async (stepMs) => {
  const { client: onward } = await start();
  @RSocketController()
  class Gateway {
    @MessagePattern('relay')
    async relay(@Ctx() context: RSocketContext) {
      const now = Date.now;
      const clock = jest.spyOn(Date, 'now').mockImplementation(() => now() + stepMs);
      afterTest(() => clock.mockRestore());
      const { deadline } = await onward.call<Reply>('deadline', 0, { parent: context });
      return deadline! - Date.now();
    }
  }
  const leftMs = await (await serve([Gateway])).client.call<number>('relay', 0, { timeoutMs: 20_000 });
  expect([leftMs > 15_000, leftMs <= 20_005]).toEqual([true, true]);
});

test('a reply that has arrived during a stall of the client is no timeout', async () => {
  const server = await RawPeer.listen();
  afterTest(server.close);
  const reply = clientFor(server.url, { peerKind: 'other', timeoutMs: 500 }).call('a');
  const peer = await server.accepted;
  await peer.take(2);
  await new Promise(setImmediate);
  peer.send(frame('PAYLOAD', 1, { flags: 0x60, data: '7' }));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
  expect(await reply).toBe(7);
});

describe('behind an async serializer', () => {
  const serializer = { serialize: (packet: { data: unknown }) => sleep(Number(packet.data), packet) };

  test('the time that it takes counts, and a timeout does not wait for it', async () => {
    const { client } = await start({ serializer });
    const { deadline } = await client.call<Reply>('deadline', 300, { timeoutMs: 5000 });
    expect(deadline! - Date.now()).toBeLessThan(4750);
    expect((await failureOf(client.call('echo', 200, { timeoutMs: 20 }))).message).toContain('timeoutMs (20)');
    await client.call('deadline', 0);
    expect(seen.runs).toBe(0);
  });

  test('close() waits for an earlier call, and leaves a later one alone', async () => {
    const { client } = await start({ serializer, gracePeriodMs: 1000 });
    const earlier = client.call('echo', 50);
    const closing = client.close();
    const later = client.stream('count', 0, { resubscribe: true })[Symbol.asyncIterator]();
    await Promise.all([later.next(), closing]);
    await sleep(100);
    for (let n = 1; n < 100; n++) expect((await later.next()).value).toEqual({ n });
    expect(await earlier).toEqual({ data: 50 });
    await later.return!();
  });
});

test('the time that a call to a peer waits for a lease counts', async () => {
  let isGranting = false;
  const strategy = () => ({ requests: isGranting ? 10 : 0, ttlMs: 20 });
  const handlers = { deadline: (_: unknown, context: CallContext) => context.getDeadline() };
  const { client, server } = await start({ lease: { strategy }, handlers }, { lease: true });
  await client.connect();
  const deadline = [...server.peers][0].call<number>('deadline', 0, { timeoutMs: 5000 });
  await sleep(300);
  isGranting = true;
  expect((await deadline) - Date.now()).toBeLessThan(4750);
});
