import { describe, expect, test } from '@jest/globals';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { ClientRSocket, ErrorCode, RouteParam, RSocketController, RSocketException } from 'nestjs-rsocket';
import { RSocketClient as BrowserClient } from 'nestjs-rsocket/browser';
import { RSocketClient, RSocketError } from 'nestjs-rsocket/core';
import { WebSocket } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

let runs = 0;

// prettier-ignore
@RSocketController()
class Handlers {
  @MessagePattern('echo') echo(@Payload() data: unknown) { runs++; return data; }
  @MessagePattern('void') async nothing() { runs++; }
  @MessagePattern('byId.{id}') find(@RouteParam('id') id: string) { return id; }
  @MessagePattern('fails') fails() { throw new RSocketException('No.'); }
  @MessagePattern('hangs') hangs() { return new Promise(() => {}); }
  @MessagePattern({ cmd: 'sum' }) sum(@Payload() terms: number[]) { return terms[0] + terms[1]; }
}

const handlers = {
  echo: (data: unknown) => (runs++, data),
  void: async () => void runs++,
  'byId.{id}': (_: unknown, context: { getParams(): Record<string, string> }) => context.getParams().id,
  fails: () => Promise.reject(new RSocketError('No.')),
  hangs: () => new Promise(() => {}),
};

type Caller = Pick<RSocketClient, 'call' | 'request'>;

function closedAfterTest<Client extends { close(): unknown }>(client: Client) {
  afterTest(() => client.close());
  return client;
}

const passingPackets = { serializer: { serialize: async (packet: unknown) => packet } };

describe.each<[string, () => Promise<Caller>]>([
  ['ClientRSocket', async () => (await serve([Handlers])).client],
  ['ClientRSocket with a serializer', async () => (await serve([Handlers], { client: passingPackets })).client],
  ['the client of /core', async () => closedAfterTest(new RSocketClient({ url: (await serve([Handlers])).url }))],
  [
    'the client of /browser',
    async () => {
      const { url } = await serve([Handlers], { server: { url: 'ws://127.0.0.1:0' } });
      return closedAfterTest(new BrowserClient({ url, webSocket: (to) => new WebSocket(to) as never }));
    },
  ],
  [
    'a peer',
    async () => {
      const { server, url } = await serve([]);
      await closedAfterTest(new RSocketClient({ url, handlers, gracePeriodMs: 0 })).connect();
      return [...server.peers][0];
    },
  ],
])('call() on %s', (_, connect) => {
  test('resolves with the reply, or with undefined for a void handler', async () => {
    const caller = await connect();
    for (const value of [{ a: 1 }, null, 0, '', false]) expect(await caller.call('echo', value)).toEqual(value);
    expect(await caller.call('void')).toBeUndefined();
    expect(await caller.call('byId.{id}', undefined, { params: { id: 'a.b' } })).toBe('a.b');
  });

  test('rejects, and never throws', async () => {
    const caller = await connect();
    expect((await failureOf(caller.call('fails'))).message).toBe('No.');
    expect((await failureOf(caller.call('hangs', 1, { timeoutMs: 20 }))).errorCode).toBe(ErrorCode.CANCELED);
    expect((await failureOf(caller.call('byId.{id}', 1, { params: {} }))).errorCode).toBe(ErrorCode.INVALID);
    expect((await failureOf(caller.call('echo', 1, { parent: {} as never }))).message).toContain('parent');
    expect(await caller.call('echo', 1)).toBe(1);
  });

  test('sends once without being awaited, while an awaited request() sends nothing', async () => {
    const caller = await connect();
    runs = 0;
    const request = caller.request('echo', 1);
    expect('then' in request).toBe(false);
    expect(await request).toBe(request);
    const reply = caller.call('echo', 1);
    await until(() => runs === 1);
    expect([await reply, await reply, await caller.call('byId.7'), runs]).toEqual([1, 1, '7', 1]);
  });
});

test("ClientRSocket's call() takes object patterns, and passes the serializer and the deserializer", async () => {
  const { client, url } = await serve([Handlers]);
  expect(await client.call({ cmd: 'sum' }, [1, 2])).toBe(3);
  const marking = clientFor(url, {
    serializer: { serialize: (packet) => ({ ...packet, data: `${packet.data}a` }) },
    deserializer: { deserialize: async (packet) => ({ ...packet, response: `${packet.response}b` }) },
  });
  expect([await marking.call('echo', '>'), await marking.call('void')]).toEqual(['>ab', undefined]);
  const broken = clientFor(url, { serializer: { serialize: () => JSON.parse('{') } });
  await expect(broken.call('echo', 1)).rejects.toThrow('JSON');
});

test('a subclass of ClientRSocket may have a call member of its own', async () => {
  const client = closedAfterTest(new ClientRSocket({ url: (await serve([Handlers])).url, ...passingPackets }));
  Object.assign(client, { call: 'own' });
  for (const call of [client.request('echo', 1), client.send('echo', 1), client.stream('echo', 1)])
    expect(await all(call)).toEqual([1]);
});
