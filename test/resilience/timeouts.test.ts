import { describe, expect, test } from '@jest/globals';
import { ErrorCode, type RSocketResponder, type RSocketStream } from 'nestjs-rsocket/core';
import { concat, NEVER, of } from 'rxjs';
import { all, failureOf, until } from '../support/waiting.js';
import { closedPort, plainServer, proxyTo, watchedClient } from './harness.js';

/** Answers no request-response, and gives streams and channels one item. */
async function slowServer() {
  const seen = { cancelled: 0, streams: [] as RSocketStream[] };
  const open: RSocketResponder['requestStream'] = (_payload, stream) => {
    seen.streams.push(stream);
    stream.next({ data: 'first' });
    return { onCancel: () => void seen.cancelled++ };
  };
  const { url } = await plainServer(
    '',
    {},
    {
      requestResponse: (_payload, { signal }) => new Promise(() => (signal.onabort = () => seen.cancelled++)),
      requestStream: open,
      requestChannel: open,
    },
  );
  return Object.assign(seen, { url });
}

describe('timeouts', () => {
  test.each([
    ['client', { timeoutMs: 50 }, undefined],
    ['call', { timeoutMs: 60_000 }, { timeoutMs: 50 }],
  ])("the %s's timeout fails the call and cancels it at the responder", async (_whose, options, callOptions) => {
    const server = await slowServer();
    const client = watchedClient(server.url, options);
    await client.connect();
    expect(await failureOf(client.request('slow', 1, callOptions))).toMatchObject({
      errorCode: ErrorCode.CANCELED,
      message: 'The call to "slow" took longer than timeoutMs (50).',
      cause: expect.objectContaining({ name: 'TimeoutError' }),
    });
    await until(() => server.cancelled === 1);
  });

  test("a call's timeout covers all of a stream or a channel", async () => {
    const server = await slowServer();
    const client = watchedClient(server.url);
    await client.connect();
    const options = { timeoutMs: 50 };
    for (const call of [client.stream('s', 1, options), client.channel('c', concat(of(1), NEVER), options)]) {
      expect((await failureOf(call)).message).toContain('timeoutMs (50)');
    }
    await until(() => server.cancelled === 2);
  });

  test("the client's timeout ends with a stream's first item, and a call's 0 turns it off", async () => {
    const server = await slowServer();
    const client = watchedClient(server.url, { timeoutMs: 500 });
    await client.connect();
    const items = all(client.stream('s'));
    const signals: unknown[] = [];
    client.request('slow', 1, { timeoutMs: 0 }).subscribe({ error: (error) => signals.push(error) });
    await failureOf(client.request('later'));
    server.streams[0].complete();
    expect(await items).toEqual(['first']);
    expect(signals).toEqual([]);
  });

  test('the wait for a connection counts', async () => {
    const client = watchedClient(await closedPort());
    expect((await failureOf(client.request('a', 1, { timeoutMs: 30 }))).message).toContain('timeoutMs (30)');
  });

  test('an upload that is timed out after its replies have completed is logged', async () => {
    const { url } = await plainServer('', {}, { requestChannel: (_first, stream) => stream.complete() });
    const client = watchedClient(url);
    await client.connect();
    const controller = new AbortController();
    await all(client.channel('upload', concat(of(1), NEVER), { signal: controller.signal }));
    controller.abort();
    expect(client.logs).toEqual([expect.stringMatching(/"upload" was cut off.*aborted/)]);
  });
});

describe('liveness', () => {
  test.each(['up', 'down'] as const)('both ends give up a link on which nothing gets %s', async (direction) => {
    const server = await slowServer();
    const proxy = await proxyTo(server.url);
    const client = watchedClient(proxy.url, { maxLifetimeMs: 300 });
    const pending = failureOf(client.request('slow'));
    await until(() => client.count('connect') === 1);
    await new Promise((resolve) => client.stream('s').subscribe({ next: resolve, error: () => undefined }));
    proxy.blackHole(direction);
    expect((await pending).errorCode).toBe(ErrorCode.CONNECTION_ERROR);
    await until(() => server.cancelled >= 1);
  });

  test.each(['tcp', 'ws'])('a saturated %s link on which a frame outlasts the lifetime lives', async (scheme) => {
    const echo: RSocketResponder = { requestResponse: ({ data }) => ({ data }) };
    const { url } = await plainServer('', { url: `${scheme}://127.0.0.1:0` }, echo);
    const proxy = await proxyTo(url);
    const client = watchedClient(proxy.url, { maxLifetimeMs: 400 });
    await client.connect();
    proxy.bytesPerSecond = 80_000;
    const start = performance.now();
    const data = 'x'.repeat(60_000);
    expect(await client.ask('echo', data)).toBe(data);
    expect(performance.now() - start).toBeGreaterThan(1200);
    expect(client.events).toEqual(['connect']);
  });

  test('a stall of this process is not blamed on the peer', async () => {
    const client = watchedClient((await plainServer('a')).url, { maxLifetimeMs: 200 });
    await client.connect();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
    expect([await client.ask('name'), await client.ask('name')]).toEqual(['a', 'a']);
    expect(client.events).toEqual(['connect']);
  });

  test('a server that accepts and never answers is given up after setupTimeoutMs', async () => {
    const proxy = await proxyTo((await plainServer('a')).url);
    proxy.bytesPerSecond = 1;
    const client = watchedClient(proxy.url, { limits: { setupTimeoutMs: 100 }, reconnect: false });
    expect((await failureOf(client.connect())).message).toContain('limits.setupTimeoutMs (100)');
  });
});
