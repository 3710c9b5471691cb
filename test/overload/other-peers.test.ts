// What a sender does when its peer has no window, or does not keep to the rules of one.
import { describe, expect, test } from '@jest/globals';
import { type ClientRSocketOptions, ErrorCode } from 'nestjs-rsocket';
import { ownBudget } from '../memory/small-budget.js';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger } from '../support/nest.js';
import { Flag, frame, RawPeer, routed, type Seen } from '../support/raw-peer.js';
import { failureOf } from '../support/waiting.js';
import { numbers } from '../topics/support.js';
import { grant, hello, helloSetup, need, positionsOf } from './raw-window.js';
import { overloadable, work } from './support.js';

/** Connects a client to a server that says this hello, if any, and then answers nothing by itself. */
async function serverThatSays(
  version: number | undefined,
  options: ClientRSocketOptions,
  send: (client: ReturnType<typeof clientFor>) => void,
) {
  const { url, accepted, close } = await RawPeer.listen();
  afterTest(close);
  const logger = recordingLogger();
  const client = clientFor(url, { logger, gracePeriodMs: 0, reconnect: false, ...options });
  send(client);
  const peer = await accepted;
  const seen: Seen[] = [];
  do seen.push(await peer.next());
  while (seen.at(-1)!.type !== 'KEEPALIVE');
  if (version) peer.send(frame('METADATA_PUSH', 0, { metadata: hello('server', version) }));
  peer.send(frame('KEEPALIVE', 0, { data: seen.at(-1)!.data }));

  /** Reads until so many frames of a type have come in all. */
  async function readUntil(type: Seen['type'], count = 1) {
    while (seen.filter((each) => each.type === type).length < count) seen.push(await peer.next());
    return seen.filter((each) => each.type === type);
  }
  return { client, peer, seen, readUntil, logs: logger.lines };
}

const emitMany = (client: ReturnType<typeof clientFor>) => numbers(100).forEach((n) => client.emit('a', work(n, 2000)));

describe.each([{}, { peerKind: 'nestjs-rsocket' }] as const)('a client with %j', (options) => {
  test.each([1, 2, ...('peerKind' in options ? [undefined] : [])])(
    'waits for no credit from a server whose hello is of version %s',
    async (version) => {
      const { readUntil, seen } = await serverThatSays(version, options, emitMany);
      const events = await readUntil('REQUEST_FNF', 100);
      expect(events.map(({ text }) => JSON.parse(text).index)).toEqual(numbers(100));
      // A client that presumes a window has asked before it knows better, in a frame that may be ignored.
      const extensions = seen.filter(({ type }) => type === 'EXT');
      expect(extensions.filter(({ flags }) => !('peerKind' in options && flags & Flag.IGNORE))).toEqual([]);
    },
  );

  test('sends no more than a window allows, and the rest when it grows', async () => {
    const { peer, readUntil, seen } = await serverThatSays(3, options, emitMany);
    await readUntil('EXT');
    seen.push(...(await peer.settle()));
    const cost = (events: Seen[]) =>
      events.reduce((sum, each) => sum + 512 + each.data!.length + each.metadata!.length, 0);
    expect(cost(await readUntil('REQUEST_FNF'))).toBeLessThanOrEqual(64 * 1024);
    peer.send(grant(1e6, 0));
    const events = await readUntil('REQUEST_FNF', 100);
    expect(new Set(events.map(({ flags }) => flags & 3))).toEqual(new Set([1]));
  });
});

test('a server that never gives credit and then falls silent fails the waiting calls with its connection', async () => {
  let failure!: Promise<{ errorCode: number }>;
  const { seen } = await serverThatSays(3, { keepAliveMs: 100, maxLifetimeMs: 500 }, (client) => {
    failure = failureOf(client.call('a', work(0, 100_000)));
  });
  expect((await failure).errorCode).toBe(ErrorCode.CONNECTION_ERROR);
  expect(seen.filter(({ type }) => type.startsWith('REQUEST'))).toEqual([]);
});

describe('a server', () => {
  test('answers each need with what it has room for, and ignores one that is too short', async () => {
    const { url, logs } = await overloadable();
    const peer = await RawPeer.setUp(url, helloSetup());
    afterTest(() => peer.destroy());
    const short = frame('EXT', 0, { flags: Flag.IGNORE, extendedType: 0x6e720001, data: 'short' });
    const answers = await peer.send(short, need(70_000, 500_000)).settle();
    expect(answers.map(positionsOf).map(([small, large]) => small >= 70_000 && large >= 500_000)).toEqual([true]);
    expect(logs).toEqual([]);
  });

  test('gives more spare credit each time that a peer has had to ask, even for credit that was on its way', async () => {
    const { url } = await overloadable({ limits: { maxMemoryBytes: ownBudget(256) } });
    const peer = await RawPeer.setUp(url, helloSetup());
    afterTest(() => peer.destroy());
    const answers = await peer.send(...numbers(3).map(() => need(60_000, 0))).settle();
    expect(positionsOf(answers.at(-1)!)[0]).toBeGreaterThan(1_000_000);
  });

  test.each([1, 2])('sends no frame of the window to a client whose hello is of version %d', async (version) => {
    const { url, release } = await overloadable();
    const peer = await RawPeer.setUp(url, { ...helloSetup(), metadata: hello('client', version) });
    afterTest(() => peer.destroy());
    const data = JSON.stringify(work(0, 2000));
    release();
    peer.send(...numbers(200).map((n) => frame('REQUEST_FNF', 2 * n + 1, { metadata: routed('held'), data })));
    expect(await peer.settle()).toEqual([]);
  });
});
