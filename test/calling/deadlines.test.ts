import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { Ctx, MessagePattern, Payload } from '@nestjs/microservices';
import { ConnectPattern, ErrorCode, RSocketContext, RSocketController } from 'nestjs-rsocket';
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
