import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import type { RSocketStream } from 'nestjs-rsocket/core';
import { corePair, textOf, withRawClient } from '../support/core.js';
import { frame } from '../support/raw-peer.js';
import { until } from '../support/waiting.js';

function* endless(bytes: number, onPull = () => {}) {
  for (const item = { data: Buffer.alloc(bytes) }; ; yield item) onPull();
}

async function* endlessAsync(bytes: number, onPull?: () => void) {
  yield* endless(bytes, onPull);
}

const SOURCES = [
  ['generator', endless],
  ['async generator', endlessAsync],
] as const;

test.each(SOURCES)('endless streams from a %s share the link, and let a call through', async (_name, source) => {
  const { client } = await corePair({
    requestStream: (_, stream) => stream.send(source(4000)),
    requestResponse: (request) => request,
  });
  const counts = [0, 0, 0];
  const streams = counts.map((_, n) => client.requestStream({}, Infinity, { onNext: () => counts[n]++ }));
  await until(() => Math.max(...counts) > 3000);
  expect(Math.min(...counts)).toBeGreaterThan(Math.max(...counts) / 3);
  expect(textOf(await client.requestResponse({ data: 'a' }))).toBe('a');
  for (const stream of streams) stream.cancel();
});

test.each(SOURCES)('an endless %s with unbounded credit lets the event loop turn', async (_name, source) => {
  let pulls = 0;
  const { client } = await corePair({ requestStream: (_, stream) => stream.send(source(1000, () => void pulls++)) });
  const stream = client.requestStream({}, Infinity, {});
  let mostInOneTurn = 0;
  for (let before = 0; pulls < 5000; before = pulls) {
    await nextTurn();
    mostInOneTurn = Math.max(mostInOneTurn, pulls - before);
  }
  stream.cancel();
  expect(mostInOneTurn).toBeLessThan(1000);
});

test.each(SOURCES)('a %s with 2^31-1 credit stops while the peer does not read', async (_name, source) => {
  let pulls = 0;
  let stream!: RSocketStream;
  const { peer } = await withRawClient({
    requestStream: (_, opened) => (stream = opened).send(source(65_536, () => void pulls++)),
  });
  peer.send(frame('REQUEST_STREAM', 1, { requestN: 2 ** 31 - 1 })).socket.pause();
  let quietTurns = 0;
  await until(async () => {
    const before = pulls;
    await nextTurn();
    quietTurns = pulls > 0 && pulls === before ? quietTurns + 1 : 0;
    return quietTurns > 20 || pulls > 1000;
  });
  // The kernel's buffers take a few megabytes.
  expect(pulls).toBeLessThan(1000);
  expect(stream).toMatchObject({ credit: Infinity, ready: false });
  const stalledAt = pulls;
  peer.socket.resume();
  await until(() => pulls > stalledAt);
  peer.destroy();
});
