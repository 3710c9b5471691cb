import { randomBytes } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { ErrorCode, type Payload } from 'nestjs-rsocket/core';
import { fragment } from '../../lib/frames/fragment.js';
import { MemoryAccount } from '../../lib/protocol/memory/account.js';
import { MemoryBudget } from '../../lib/protocol/memory/budget.js';
import { Reassembler } from '../../lib/protocol/stream/reassembler.js';
import { DEFAULT_LIMITS } from '../../lib/protocol/settings.js';
import { coreClient, corePair, coreServer, ECHO, Recorder, textOf, withRawClient } from '../support/core.js';
import { Flag, frame, FrameType } from '../support/raw-peer.js';
import { deferred } from '../support/waiting.js';

const large = { data: randomBytes(20 * 1024 * 1024), metadata: randomBytes(100_000) };
const isLarge = (payload?: Payload) => large.data.equals(payload!.data) && large.metadata.equals(payload!.metadata!);

test.each([undefined, 16_000])('20 MiB go each way in all models with fragmentBytes %s', async (fragmentBytes) => {
  const event = deferred<Payload>();
  const { client } = await corePair({ ...ECHO, fireAndForget: event.resolve }, { fragmentBytes });
  await client.fireAndForget(large);
  expect(isLarge(await event.promise)).toBe(true);
  expect(isLarge(await client.requestResponse(large))).toBe(true);

  const item = deferred<Payload>();
  const stream = client.requestStream(large, 1, { onNext: item.resolve, onError: item.reject });
  expect(isLarge(await item.promise)).toBe(true);
  stream.cancel();

  const echoes: boolean[] = [];
  await new Promise<void>((onComplete, onError) => {
    client
      .requestChannel(large, 2, { onNext: (echo) => echoes.push(isLarge(echo)), onComplete, onError })
      .send([large]);
  });
  expect(echoes).toEqual([true, true]);
  expect(textOf(await client.requestResponse({ data: 'small' }))).toBe('small');
});

test('every size around the edges of a fragment arrives, with absent and empty metadata apart', async () => {
  const { client } = await corePair(ECHO, { fragmentBytes: 64 });
  const requests = [undefined, 0, 1, 54, 55, 56, 110, 111].flatMap((metadataBytes) =>
    Array.from({ length: 120 }, (_, dataBytes) => ({
      data: 'é'.repeat(dataBytes / 2) + 'x'.repeat(dataBytes % 2),
      metadata: metadataBytes === undefined ? undefined : Buffer.alloc(metadataBytes),
    })),
  );
  const replies = await Promise.all(requests.map((request) => client.requestResponse(request)));
  expect(replies.map((reply) => [textOf(reply), reply!.metadata?.length])).toEqual(
    requests.map(({ data, metadata }) => [data, metadata?.length]),
  );
});

test.each([
  ['a completion with metadata stays one', Flag.COMPLETE],
  ['a last item with metadata alone stays an item', Flag.COMPLETE | Flag.NEXT],
])('through fragments, %s', (_name, flags) => {
  const whole = { type: FrameType.PAYLOAD, flags, streamId: 1, requestN: 0, data: Buffer.alloc(0) };
  const memory = new MemoryAccount(new MemoryBudget(2 ** 20), 'client', () => {});
  const state = { settings: { limits: DEFAULT_LIMITS }, onBacklog() {} };
  const reassembler = new Reassembler({ state, memory, requestMemory: memory } as never);
  const results = [...fragment({ ...whole, metadata: Buffer.alloc(100) }, 64)].map((part) =>
    reassembler.add({ ...part, flags: part.flags | Flag.METADATA }),
  );
  expect(results.map((result) => result && [result.flags & ~Flag.METADATA, result.metadata!.length])).toEqual([
    undefined,
    [flags, 100],
  ]);
});

test.each([undefined, 64])('a payload over the limit fails its own call (fragmentBytes %s)', async (fragmentBytes) => {
  const { url, logs } = await coreServer(ECHO, { fragmentBytes, limits: { maxPayloadBytes: 2000 } });
  const client = await coreClient(url, { fragmentBytes, limits: { maxPayloadBytes: 1000 } });
  const sized = (bytes: number) => ({ data: 'x'.repeat(bytes) });
  for (const limit of [1000, 2000]) {
    const message = `Payload is over limits.maxPayloadBytes (${limit}).`;
    await expect(client.requestResponse(sized(limit + 1))).rejects.toMatchObject({ message, remote: limit === 2000 });
    const [items, echoes] = [new Recorder(), new Recorder()];
    client.requestStream(sized(limit + 1), 5, items);
    client.requestChannel(sized(1), 5, echoes).next(sized(limit + 1));
    expect(await items.ended).toEqual([`<INVALID: ${message}>`]);
    expect(await echoes.ended).toEqual(['x', `<INVALID: ${message}>`]);
  }
  await client.fireAndForget(sized(2001));
  expect(textOf(await client.requestResponse(sized(1000)))).toHaveLength(1000);
  expect(logs).toEqual([expect.stringContaining('Dropped a fire-and-forget: Payload is over')]);
});

const begin = (id: number, bytes: number) =>
  frame('REQUEST_RESPONSE', id, { flags: Flag.FOLLOWS, data: 'x'.repeat(bytes) });

test('fragments that never end fail their stream once, however small they are', async () => {
  const { peer } = await withRawClient(ECHO, { limits: { maxPayloadBytes: 3000 } });
  const more = frame('PAYLOAD', 1, { flags: Flag.FOLLOWS, data: 'x' });
  expect(await peer.send(begin(1, 1), ...Array(5000).fill(more)).settle()).toMatchObject([
    { streamId: 1, code: ErrorCode.INVALID, text: expect.stringContaining('limits.maxPayloadBytes (3000)') },
  ]);
});

test.each(['CANCEL', 'ERROR'] as const)(
  'unfinished payloads on 1,000 streams are capped, and freed by %s',
  async (type) => {
    const { peer } = await withRawClient(ECHO, { limits: { maxReassemblyBytes: 500_000 } });
    const ids = Array.from({ length: 1000 }, (_, n) => 2 * n + 1);
    const refusals = await peer.send(...ids.map((id) => begin(id, 1000))).settle();
    expect(refusals.length).toBeGreaterThanOrEqual(500);
    expect(refusals.length).toBeLessThan(600);
    expect(refusals[0].text).toContain('limits.maxReassemblyBytes (500000)');
    peer.send(...ids.map((id) => frame(type, id, { code: 0x201 })), begin(1, 499_000), frame('PAYLOAD', 1));
    expect(await peer.next()).toMatchObject({ type: 'PAYLOAD', data: { length: 499_000 } });
  },
);

test('the unfinished item of an input that is dropped is freed', async () => {
  let dropInput!: () => void;
  const { peer } = await withRawClient(
    { ...ECHO, requestChannel: (_, stream) => void (dropInput = () => stream.cancel()) },
    { limits: { maxReassemblyBytes: 5000 } },
  );
  peer.send(frame('REQUEST_CHANNEL', 1, { requestN: 1 }));
  await peer.send(frame('PAYLOAD', 1, { flags: Flag.FOLLOWS, data: 'x'.repeat(4000) })).settle();
  dropInput();
  const frames = await peer.send(begin(3, 4000), frame('PAYLOAD', 3)).settle();
  expect(frames.map(({ type }) => type)).toEqual(['CANCEL', 'PAYLOAD']);
});
