import { setImmediate as nextTurn } from 'node:timers/promises';
import { beforeEach, expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { Ctx, EventPattern, MessagePattern, RpcException } from '@nestjs/microservices';
import { RSocketContext, RSocketRecord } from 'nestjs-rsocket';
import { concatWith, of, tap, throwError } from 'rxjs';
import { serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

let received: unknown[];
beforeEach(() => void (received = []));

// prettier-ignore
@Controller()
class Numbers {
  @MessagePattern('echo') echo(n: number) { received.push(n); return n; }
  @EventPattern('note') note(n: number) { received.push(n); }
  @MessagePattern('pushed') pushed() { return of(1, 2, 3); }
  @MessagePattern('pulled') *pulled() { yield* [1, 2, 3]; }
  @MessagePattern('record') record() { return new RSocketRecord(1, { metadata: { tag: 'x' } }); }
  @MessagePattern('failing') failing() { return of(1, 2).pipe(concatWith(throwError(() => new RpcException('No')))); }
  @MessagePattern('names') names(@Ctx() context: RSocketContext) { return Object.keys(context.getMetadata()); }
  @MessagePattern('tagged') tagged(@Ctx() context: RSocketContext) {
    const next = (n: number) => n !== 2 && context.setReplyMetadata({ n });
    return of(1, 2, 3).pipe(tap({ next, complete: () => context.setReplyMetadata({ end: 'yes' }) }));
  }
}

/** Multiplies by ten, and takes the longer the smaller the number is. Refuses 0. */
const slow = (member: 'data' | 'response') => ({
  async serialize(packet: Record<string, number>) {
    for (let turn = packet[member]; turn < 5; turn++) await nextTurn();
    if (packet[member] === 0) throw new Error('No key');
    return { ...packet, [member]: packet[member] * 10 };
  },
});

const sealing = {
  serializer: { serialize: (packet: object) => nextTurn({ sealed: JSON.stringify(packet) }) },
  deserializer: { deserialize: ({ sealed }: { sealed: string }) => nextTurn(JSON.parse(sealed)) },
};

test("a server's is awaited for each reply, in order, and keeps a record's metadata", async () => {
  const { client } = await serve([Numbers], { server: { serializer: slow('response') } });
  expect(await all(client.request('echo', 1))).toEqual([10]);
  expect(await all(client.stream('pushed'))).toEqual([10, 20, 30]);
  expect(await all(client.stream('pulled'))).toEqual([10, 20, 30]);
  expect(await all(client.request('record').withMetadata())).toEqual([{ data: 10, metadata: { tag: 'x' } }]);
});

test("a stream's error does not overtake the items that are being serialized", async () => {
  const { client } = await serve([Numbers], { server: { serializer: slow('response') } });
  const error = await failureOf(client.stream('failing').forEach((item) => received.push(item)));
  expect([...received, error.message]).toEqual([10, 20, 'No']);
});

test("a client's is awaited, and calls and events leave in the order in which they were made", async () => {
  const { client } = await serve([Numbers], { client: { serializer: slow('data') } });
  const calls = [client.send('echo', 1), client.emit('note', 2), client.request('echo', 3)];
  client.emit('note', 4);
  await Promise.all(calls.map(all));
  await until(() => received.length === 4);
  // Events are hot, so they were made first.
  expect(received).toEqual([20, 40, 10, 30]);
});

test("a client's that fails fails its own call only", async () => {
  const { client } = await serve([Numbers], { client: { serializer: slow('data') } });
  const [error, replies] = await Promise.all([failureOf(client.send('echo', 0)), all(client.send('echo', 1))]);
  expect([error.message, replies, received]).toEqual(['No key', [10], [10]]);
});

test('a call that is cancelled while it is serialized is not sent', async () => {
  const { client } = await serve([Numbers], { client: { serializer: slow('data') } });
  client.send('echo', 1).subscribe().unsubscribe();
  await all(client.send('echo', 2));
  expect(received).toEqual([20]);
});

test('close() sends the events that are still being serialized', async () => {
  const { client } = await serve([Numbers], { client: { serializer: slow('data') } });
  await client.connect();
  client.emit('note', 1);
  await client.close();
  await until(() => received.length > 0);
  expect(received).toEqual([10]);
});

test('both ends can seal whole packets', async () => {
  const { client } = await serve([Numbers], { server: sealing, client: sealing });
  expect(await all(client.send('echo', 7))).toEqual([7]);
  expect(await all(client.send('pulled', 0))).toEqual([1, 2, 3]);
});

test('the metadata that a handler sets stays with its item, or with the completion', async () => {
  const { client } = await serve([Numbers], { server: { serializer: slow('response') } });
  expect(await all(client.stream('tagged').withMetadata())).toEqual([
    { data: 10, metadata: { n: '1' } },
    { data: 20, metadata: {} },
    { data: 30, metadata: { n: '3' } },
    { data: undefined, metadata: { end: 'yes' } },
  ]);
});

test("a deserializer sees only what a serializer has made, and a packet's mark is no entry", async () => {
  const { client } = await serve([Numbers], { server: sealing, client: sealing });
  expect((await all(client.stream('tagged').withMetadata())).slice(-2)).toEqual([
    { data: 3, metadata: { n: '3' } },
    { data: undefined, metadata: { end: 'yes' } },
  ]);
  expect(await all(client.request('names', 0, { metadata: { tenant: 'acme' } }))).toEqual([['tenant']]);
});

test("a server's deserializer keeps the order of events, and of one route's requests", async () => {
  const deserializer = { deserialize: slow('data').serialize };
  const { client } = await serve([Numbers], { server: { deserializer } });
  await client.connect();
  for (const n of [1, 0, 2, 3]) client.emit(n === 2 ? 'echo' : 'note', n);
  await until(() => received.length === 3);
  await Promise.all([1, 2, 3].map((n) => all(client.request('echo', n))));
  expect(received).toEqual([10, 20, 30, 10, 20, 30]);
});

test('a deserializer that gives nothing is named in the error', async () => {
  const { client } = await serve([Numbers], { client: { deserializer: { deserialize: () => undefined } } });
  expect((await failureOf(client.request('echo', 1))).message).toBe('The deserializer must return a packet.');
});
