import { describe, expect, test } from '@jest/globals';
import {
  connect,
  ErrorCode,
  type LeaseLoad,
  listen,
  type ListenOptions,
  type RSocketConnection,
} from 'nestjs-rsocket/core';
import { afterTest } from '../support/cleanup.js';
import { Flag, frame, RawPeer, setupFrame } from '../support/raw-peer.js';
import { deferred, failureOf, until } from '../support/waiting.js';
import { plainServer, range, tally, watchedClient } from './harness.js';

const LONG_MS = 600_000;

/** A client whose leases the test grants by hand. */
async function leasedByHand(options = {}) {
  const raw = await RawPeer.listen();
  const client = watchedClient(raw.url, { lease: { strategy: 'none' }, peerKind: 'other', ...options });
  afterTest(raw.close);
  await client.connect();
  const peer = await raw.accepted;
  expect((await peer.next()).flags & Flag.LEASE).toBeTruthy();
  /** Gives the data of the requests that the lease lets out. */
  const grant = async (requests: number, ttlMs = LONG_MS) =>
    (await peer.send(frame('LEASE', 0, { requests, ttlMs })).settle()).map(({ text }) => text);
  const call = (data: string, callOptions = {}) => {
    const errors: Error[] = [];
    client.request('route', data, callOptions).subscribe({ error: (error) => errors.push(error) });
    return errors;
  };
  return { client, peer, grant, call };
}

async function rawLessee(url: string) {
  const peer = await RawPeer.connect(url);
  afterTest(() => peer.destroy());
  return peer.send(setupFrame({ flags: Flag.LEASE }));
}

describe('a requester', () => {
  test('waits for the first lease, and sends two of three calls on a lease of 2', async () => {
    const { client, peer, grant, call } = await leasedByHand();
    for (const data of ['a', 'b', 'c']) call(data);
    expect(await peer.settle()).toEqual([]);
    expect(client.availability).toBe(0);
    expect(await grant(2)).toEqual(['a', 'b']);
    expect(client.availability).toBe(0);
    expect(await grant(4)).toEqual(['c']);
    expect(client.availability).toBe(0.75);
  });

  test('sends nothing on a lease that has lapsed', async () => {
    const { client, peer, grant, call } = await leasedByHand();
    await grant(5, 20);
    await until(() => client.availability === 0);
    call('a');
    client.emit('route', 'b');
    expect(await peer.settle()).toEqual([]);
    expect(await grant(5)).toEqual(['a', 'b']);
  });

  test('never sends a waiting call that was cancelled', async () => {
    const { grant, call } = await leasedByHand();
    const controller = new AbortController();
    const errors = call('a', { signal: controller.signal });
    call('b');
    controller.abort();
    expect(errors).toMatchObject([{ errorCode: ErrorCode.CANCELED }]);
    expect(await grant(1)).toEqual(['b']);
  });

  test('waits no longer than maxWaitMs, and says that the lease was missing', async () => {
    const { client } = await leasedByHand({ limits: { maxWaitMs: 30 } });
    expect(await failureOf(client.request('route'))).toMatchObject({
      errorCode: ErrorCode.REJECTED,
      message: expect.stringMatching(/limits.maxWaitMs \(30\).*lease/),
    });
  });

  test('that is closing waits for the leases that its events need', async () => {
    let events = 0;
    const lease = { requests: 3, ttlMs: 20 };
    const { url } = await plainServer('a', { lease }, { fireAndForget: () => events++ });
    const client = watchedClient(url, { lease: true, gracePeriodMs: 20_000 });
    for (const n of range(20)) client.emit('event', n);
    await client.close();
    expect([events, client.logs]).toEqual([20, []]);
  });

  test('passes over a server whose lease is used up', async () => {
    const small = await plainServer('small', { lease: { requests: 2, ttlMs: LONG_MS } });
    const large = await plainServer('large', { lease: { requests: 100, ttlMs: LONG_MS } });
    const client = watchedClient([small.url, large.url], { lease: true });
    await client.connect();
    await until(() => client.count('connect') === 2);
    expect(tally(await Promise.all(range(20).map(() => client.ask('name'))))).toEqual({ small: 2, large: 18 });
  });
});

describe('a responder', () => {
  test('answers excess with REJECTED', async () => {
    const { url } = await plainServer('a', { lease: { requests: 2, ttlMs: LONG_MS } });
    const peer = await rawLessee(url);
    expect(await peer.next()).toMatchObject({ type: 'LEASE', requests: 2, ttlMs: LONG_MS });
    peer.send(...[1, 3, 5].map((id) => frame('REQUEST_RESPONSE', id)));
    expect(await peer.settle()).toMatchObject([{ text: 'a' }, { text: 'a' }, { code: ErrorCode.REJECTED }]);
  });

  test('rejects a call on a lapsed lease, but runs the events that it covered, however late', async () => {
    let asked = 0;
    let events = 0;
    const logs: string[] = [];
    const options: ListenOptions = {
      lease: { strategy: () => ({ requests: asked++ === 0 ? 3 : 0, ttlMs: 5 }) },
      logger: { warn: (line) => logs.push(line), error: (line) => logs.push(line) },
    };
    const peer = await rawLessee((await plainServer('a', options, { fireAndForget: () => events++ })).url);
    await until(() => asked > 3);
    peer.send(frame('REQUEST_RESPONSE', 1), ...[3, 5, 7, 9].map((id) => frame('REQUEST_FNF', id)));
    expect(await peer.settle()).toMatchObject([{ type: 'LEASE' }, { streamId: 1, code: ErrorCode.REJECTED }]);
    expect([events, logs]).toEqual([3, [expect.stringContaining('not covered by a lease')]]);
  });

  test('renews a fixed lease, which paces a client that asks for more', async () => {
    const { url } = await plainServer('a', { lease: { requests: 5, ttlMs: 100 } });
    const client = watchedClient(url, { lease: true });
    const start = performance.now();
    expect(tally(await Promise.all(range(20).map(() => client.ask('name'))))).toEqual({ a: 20 });
    expect(performance.now() - start).toBeGreaterThan(290);
  });

  test("asks the user's strategy with the load, and survives one that throws", async () => {
    const loads: LeaseLoad[] = [];
    const logs: string[] = [];
    const strategy = (load: LeaseLoad) => {
      if (loads.push(load) > 1 && load.openCalls === 2) throw new Error('Broken.');
      return { requests: 10, ttlMs: 50 };
    };
    const logger = { warn: () => undefined, error: (line: string) => logs.push(line) };
    const { url } = await plainServer('a', { lease: { strategy }, logger }, { requestStream: () => undefined });
    const peer = await rawLessee(url);
    peer.send(...[1, 3].map((id) => frame('REQUEST_STREAM', id, { requestN: 1 })));
    await until(() => logs.length > 0);
    expect(logs[0]).toMatch(/lease.strategy failed.*Broken/);
    expect(loads[0]).toEqual({ openCalls: 0, eventLoopDelayMs: expect.any(Number) });
    expect((await peer.settle()).every(({ type }) => type === 'LEASE')).toBe(true);
  });

  test('piles up neither leases nor KEEPALIVEs for a peer that does not read', async () => {
    let renewals = 0;
    const strategy = () => ({ requests: ++renewals, ttlMs: 5 });
    const requestResponse = () => ({ data: new Uint8Array(40_000_000) });
    const { url } = await plainServer('a', { lease: { strategy } }, { requestResponse });
    const peer = await RawPeer.connect(url);
    afterTest(() => peer.destroy());
    peer.socket.pause();
    peer.send(setupFrame({ flags: Flag.LEASE, keepAliveMs: 20 }), frame('REQUEST_RESPONSE', 1));
    await until(() => renewals > 100);
    peer.socket.resume();
    const lastRenewal = renewals;
    const frames = [await peer.next()];
    while (!(Reflect.get(frames.at(-1)!, 'requests') > lastRenewal)) frames.push(await peer.next());
    const { LEASE, KEEPALIVE = 0 } = tally(frames.map(({ type }) => type));
    expect(LEASE).toBeLessThan(50);
    expect(KEEPALIVE).toBeLessThan(20);
  });

  describe('with adaptive leases', () => {
    async function adaptive(targetDelayMs: number) {
      const lease = { strategy: 'adaptive', requests: 1000, ttlMs: 20, maxOpenCalls: 4, targetDelayMs } as const;
      const peer = await rawLessee((await plainServer('a', { lease }, { requestStream: () => undefined })).url);
      const nextSize = async () => {
        await peer.settle();
        return ((await peer.next()) as unknown as { requests: number }).requests;
      };
      return { peer, nextSize };
    }

    test('grants less as calls pile up, and more again afterwards', async () => {
      const { peer, nextSize } = await adaptive(LONG_MS);
      expect(await nextSize()).toBe(1000);
      peer.send(...[1, 3, 5].map((id) => frame('REQUEST_STREAM', id, { requestN: 1 })));
      expect(await nextSize()).toBe(250);
      peer.send(...[1, 3, 5].map((id) => frame('CANCEL', id)));
      expect(await nextSize()).toBe(1000);
    });

    test('grants less after the event loop has stalled', async () => {
      const { nextSize } = await adaptive(20);
      await nextSize();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 230);
      expect(await nextSize()).toBeLessThanOrEqual(100);
    });
  });
});

describe('both directions', () => {
  test("a server's calls keep to the client's lease", async () => {
    const accepted = deferred<RSocketConnection>();
    const server = await listen({ url: 'tcp://127.0.0.1:0', lease: true, limits: { maxWaitMs: 500 } }, (connection) => {
      accepted.resolve(connection);
      return {};
    });
    afterTest(() => server.close());
    const responder = { requestResponse: () => ({ data: 'yes' }) };
    await connect({ url: server.urls[0], lease: { requests: 2, ttlMs: LONG_MS }, responder });
    const toClient = await accepted.promise;
    const outcomes = await Promise.allSettled(range(3).map(() => toClient.requestResponse({ data: '' })));
    expect(outcomes).toMatchObject([
      { status: 'fulfilled' },
      { status: 'fulfilled' },
      { reason: { errorCode: ErrorCode.REJECTED, message: expect.stringContaining('granted no lease') } },
    ]);
  });

  test.each([
    [false, true, "The server's lease option is off."],
    [{ required: true }, false, 'The server takes only clients that honour leases.'],
  ])('a server with lease %j refuses a client with %j', async (serverLease, lease, message) => {
    const client = watchedClient((await plainServer('a', { lease: serverLease })).url, { lease });
    expect(await failureOf(client.request('name'))).toMatchObject({ errorCode: ErrorCode.UNSUPPORTED_SETUP, message });
  });
});
