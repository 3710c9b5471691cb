import { expect, test } from '@jest/globals';
import { RSocketError, type RSocketStream } from 'nestjs-rsocket/core';
import { corePair, Recorder } from '../support/core.js';

/** An open channel. `settle` makes a round trip, after which each end has heard all that the other has done. */
async function openChannel(upCredit = 10) {
  const input = new Recorder();
  const replies = new Recorder();
  let responder!: RSocketStream;
  const { client, accepted } = await corePair({
    requestResponse() {},
    requestChannel(_first, stream) {
      responder = stream;
      if (upCredit) stream.request(upCredit);
      return input;
    },
  });
  const requester = client.requestChannel({}, 10, replies);
  const settle = () => client.requestResponse({}).then(() => client.requestResponse({}));
  await settle();
  const openStreams = () => [client.openStreams, accepted.openStreams];
  return { requester, responder, input: input.heard, replies: replies.heard, settle, openStreams };
}

test.each(['requester', 'responder'] as const)('when the %s completes first, the other goes on', async (first) => {
  const channel = await openChannel();
  const [other, heard] =
    first === 'requester' ? [channel.responder, channel.replies] : [channel.requester, channel.input];
  channel[first].complete();
  await channel.settle();
  expect(channel.openStreams()).toEqual([1, 1]);
  for (const data of 'abc') other.next({ data });
  other.complete();
  await channel.settle();
  expect(heard).toEqual(['a', 'b', 'c', '<complete>']);
  expect(channel.openStreams()).toEqual([0, 0]);
});

test.each(['requester', 'responder'] as const)("the %s's error follows its items and ends both ways", async (side) => {
  const channel = await openChannel();
  const [other, heard, own] =
    side === 'requester'
      ? [channel.responder, channel.input, channel.replies]
      : [channel.requester, channel.replies, channel.input];
  channel[side].next({ data: 'a' });
  channel[side].error(new RSocketError('no'));
  other.next({ data: 'too late' });
  await channel.settle();
  expect([heard, own]).toEqual([['a', '<APPLICATION_ERROR: no>'], []]);
  expect(channel.openStreams()).toEqual([0, 0]);
});

test('a responder that takes one item and drops the input can still send three', async () => {
  const { requester, responder, input, replies, settle, openStreams } = await openChannel(1);
  for (const data of 'xyz') requester.next({ data });
  await settle();
  responder.cancel();
  responder.send([{ data: 'a' }, { data: 'b' }, { data: 'c' }]);
  await settle();
  expect([input, replies]).toEqual([['x'], ['<cancel>', 'a', 'b', 'c', '<complete>']]);
  expect(openStreams()).toEqual([0, 0]);
});

test("the requester's CANCEL ends both ways", async () => {
  const { requester, responder, input, replies, settle, openStreams } = await openChannel();
  requester.cancel();
  responder.next({ data: 'too late' });
  await settle();
  expect([input, replies, openStreams()]).toEqual([['<cancel>'], [], [0, 0]]);
});

test.each(['error', 'complete'])(
  "the requester's error ends the channel although the items before its %s were never taken",
  async (waiting) => {
    const { requester, responder, input, settle, openStreams } = await openChannel(0);
    requester.next({ data: 'without credit' });
    if (waiting === 'error') requester.error(new RSocketError('no'));
    else requester.complete();
    responder.cancel();
    await settle();
    if (waiting === 'complete') requester.error(new RSocketError('no'));
    await settle();
    expect([input, openStreams()]).toEqual([['<cancel>'], [0, 0]]);
  },
);
