import { expect, jest, test } from '@jest/globals';
import type { RSocketStream } from 'nestjs-rsocket/core';
import { StreamTable } from '../../lib/protocol/stream/stream-table.js';
import { afterTest } from '../support/cleanup.js';
import { corePair, Recorder, textOf, withRawClient, withRawServer } from '../support/core.js';
import { Flag, frame } from '../support/raw-peer.js';

const MAX = 2 ** 31 - 1;

test.each([
  ['client', [1, MAX - 2, MAX, 3, 5]],
  ['accepted', [2, MAX - 3, MAX - 1, 4, 6]],
] as const)('the ids of the %s connection wrap around, and skip one that is still open', async (side, ids) => {
  const allocate = jest.spyOn(StreamTable.prototype, 'allocateId');
  afterTest(() => allocate.mockRestore());
  const { peer, connection } = await (side === 'client'
    ? withRawServer().then(({ peer, client }) => ({ peer, connection: client }))
    : withRawClient().then(({ peer, accepted }) => ({ peer, connection: accepted })));
  connection.requestStream({}, 1, {});
  (allocate.mock.contexts[0] as StreamTable).nextId = ids[1];
  const replies = ids.slice(1).map(() => connection.requestResponse({}));
  expect((await peer.take(5)).map(({ streamId }) => streamId)).toEqual(ids);
  peer.send(...ids.slice(1).map((id) => frame('PAYLOAD', id, { flags: Flag.NEXT | Flag.COMPLETE, data: `${id}` })));
  expect((await Promise.all(replies)).map(textOf)).toEqual(ids.slice(1).map(String));
});

test('a responder takes ids in any order, and again once their streams have ended', async () => {
  const { peer } = await withRawClient();
  for (const streamId of [MAX, 1, 1, MAX]) {
    expect(await peer.send(frame('REQUEST_RESPONSE', streamId)).next()).toMatchObject({ type: 'PAYLOAD', streamId });
  }
});

test.each([
  [[MAX, MAX], Infinity],
  [[MAX - 1, 1], Infinity],
  [[MAX - 1, MAX - 1, MAX - 1], Infinity],
  [[2 ** 30, 2 ** 30 - 2], MAX - 1],
])('the grants %j add up to %d', async ([requestN, ...more], credit) => {
  let stream!: RSocketStream;
  const { peer } = await withRawClient({ requestStream: (_, opened) => void (stream = opened) });
  peer.send(frame('REQUEST_STREAM', 1, { requestN }), ...more.map((n) => frame('REQUEST_N', 1, { requestN: n })));
  await peer.settle();
  expect(stream.credit).toBe(credit);
  stream.next({ data: 'a' });
  expect(await peer.next()).toMatchObject({ text: 'a' });
  expect(stream.credit).toBe(credit - 1);
});

test.each([
  [[MAX, MAX, 1], [MAX]],
  [[Infinity], [MAX]],
  [[2 ** 32 + 1], [MAX]],
  [
    [5, MAX - 5, 1],
    [5, MAX],
  ],
])('asking for %j sends %j, and nothing after the maximum', async ([first, ...more], sent) => {
  const { client, peer } = await withRawServer();
  const stream = client.requestStream({}, first, {});
  for (const n of more) stream.request(n);
  expect((await peer.settle()).map(({ requestN }) => requestN)).toEqual(sent);
});

test('credit is still counted and renewed after more than 2^32 items', async () => {
  type Inner = { stream: { sending: { credit: number }; receiving: { demand: number } } };
  let sender!: RSocketStream;
  const { client } = await corePair({
    requestStream: (_, stream) => void (sender = stream),
    requestResponse() {},
  });
  const replies = new Recorder();
  const receiver = client.requestStream({}, 1, replies);
  for (let round = 0; round < 5; round++) {
    receiver.request(2 ** 30);
    await client.requestResponse({});
    // As if that many items had been delivered.
    (sender as unknown as Inner).stream.sending.credit -= 2 ** 30;
    (receiver as unknown as Inner).stream.receiving.demand -= 2 ** 30;
  }
  for (const data of 'abc') sender.next({ data });
  receiver.request(1);
  await client.requestResponse({});
  expect(replies.heard).toEqual(['a', 'b']);
});

test.each([0, -1, 1.5, NaN])('asking for %d items throws, and sends nothing', async (n) => {
  const { client, peer } = await withRawServer();
  expect(() => client.requestStream({}, n, {})).toThrow('a whole number from 1');
  expect(await peer.settle()).toEqual([]);
});
