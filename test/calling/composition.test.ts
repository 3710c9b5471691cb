// Client interceptors are plain composition: each option that they pass on takes effect, whatever their form.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { type ClientInterceptor, ErrorCode, type InterceptedCall } from 'nestjs-rsocket';
import { catchError, concat, defer, EMPTY, from, lastValueFrom, mergeMap, of, tap } from 'rxjs';
import { recordingLogger } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';
import { follow, numbers, take } from '../topics/support.js';
import { BUSY, seen, start } from './support.js';

type Next = Parameters<ClientInterceptor>[1];
type Form = (call: InterceptedCall, next: Next) => unknown;

const FORMS: Record<string, Form> = {
  plain: (call, next) => next(call),
  piping: (call, next) => next(call).pipe(tap({})),
  async: async (call, next) => (await sleep(30), next(call)),
  'waiting inside a pipe': (call, next) => from(sleep(30)).pipe(mergeMap(() => next(call))),
  generator: async function* (call, next) {
    await sleep(30);
    yield* next(call);
  },
};

describe.each(Object.entries(FORMS))('an interceptor that is %s', (_, form) => {
  const changing =
    (change: Partial<InterceptedCall>): ClientInterceptor =>
    (call, next) =>
      form({ ...call, ...change }, next);
  const retry = { codes: [BUSY], minDelayMs: 1 };

  test.each([
    ['off', { retry: false }, { ...retry, routes: ['**'] }, 1],
    ['on', { retry }, undefined, 3],
    ['on by changing the route', { route: 'flaky.1' }, { ...retry, routes: ['flaky.*'] }, 3],
  ])('turns retries %s', async (_, change, rule, runs) => {
    const { client } = await start({ interceptors: [changing(change)], retry: rule });
    seen.failures = 100;
    expect([(await failureOf(client.request('flaky'))).errorCode, seen.runs]).toEqual([BUSY, runs]);
  });

  test("gives a call more time than the caller's or the client's timeoutMs, also below another interceptor", async () => {
    const { client } = await start({ interceptors: [FORMS.piping, changing({ timeoutMs: 5000 })], timeoutMs: 150 });
    expect(await all(client.request('serial', 300))).toEqual([]);
    expect(await all(client.stream('serial', 300, { timeoutMs: 150 }))).toEqual([]);
  });

  test('gives a fallback a timeout of its own', async () => {
    const fallback: ClientInterceptor = (call, next) =>
      next({ ...call, timeoutMs: 300 }).pipe(catchError(() => next({ ...call, route: 'echo', timeoutMs: 250 })));
    for (const options of [{}, { timeoutMs: 300 }]) {
      const { client } = await start({ interceptors: [fallback, form] });
      expect(await all(client.request('hang', 1, options))).toEqual([{ data: 1 }]);
    }
  });

  test('replaces the signal', async () => {
    const { client } = await start({ interceptors: [changing({ signal: undefined })] });
    const controller = new AbortController();
    const replies = all(client.request('serial', 100, { signal: controller.signal }));
    await until(() => seen.runs === 1);
    controller.abort();
    expect(await replies).toEqual([]);
  });

  test('starts a stream after a cursor, and makes it resubscribe', async () => {
    const { client, proxy } = await start({ interceptors: [changing({ after: '9', resubscribe: true })] });
    await client.connect();
    void proxy.cutAfter(2000, 'down');
    const items = await take(client.stream<{ n: number }>('count'), 100);
    expect([items.map(({ n }) => n), proxy.arrivals]).toEqual([numbers(100, 10), 2]);
  });

  test('keeps a stream from resubscribing', async () => {
    const { client, proxy } = await start({ interceptors: [changing({ resubscribe: false })] });
    await client.connect();
    void proxy.cutAfter(2000, 'down');
    const error = await failureOf(take(client.stream('count', 0, { resubscribe: true }), 1000));
    expect(error.errorCode).toBe(ErrorCode.CONNECTION_ERROR);
  });

  test('gives a stream that resubscribes a signal, which also ends it during an outage', async () => {
    const controller = new AbortController();
    const { client, proxy } = await start({ interceptors: [changing({ signal: controller.signal })] });
    const stream = follow(client.stream('hang', 0, { resubscribe: true }));
    await until(() => seen.runs === 1);
    proxy.refuses = true;
    await sleep(200, proxy.cut());
    controller.abort();
    await until(() => stream.error, 3000);
    expect(stream.error).toMatchObject({ message: expect.stringContaining('aborted') });
  });

  test('gives a stream that resubscribes an onGap', async () => {
    let reloads = 0;
    const { client } = await start({ interceptors: [changing({ resubscribe: { onGap: () => void reloads++ } })] });
    const stream = follow(client.stream('echo', 1, { resubscribe: true, after: 'ignored' }));
    await until(() => stream.isDone || stream.error);
    expect([stream.error, reloads]).toEqual([undefined, 1]);
  });

  test("does not let the client's timeoutMs end a stream that resubscribes and begins in an outage", async () => {
    const { client, proxy } = await start({ interceptors: [form], timeoutMs: 50 });
    proxy.refuses = true;
    const stream = follow(client.stream('hang', 0, { resubscribe: true }));
    await sleep(200);
    proxy.refuses = false;
    await until(() => seen.runs === 1 || stream.error);
    expect(stream.error).toBeUndefined();
  });

  test.each(['before', 'after'])('is waited for by close(), %s the client has connected', async (when) => {
    const { client } = await start({ interceptors: [form, form], gracePeriodMs: 5000 });
    if (when === 'after') await client.connect();
    for (const n of numbers(5)) client.emit('note', n);
    const reply = all(client.request('echo', 1));
    await client.close();
    await until(() => seen.events.length === 5);
    expect(await reply).toEqual([{ data: 1 }]);
  });

  test('leaves a stream alone that begins just after close()', async () => {
    const { client } = await start({ interceptors: [form], gracePeriodMs: 2000 });
    const earlier = all(client.request('echo', 1));
    const closing = client.close();
    const later = client.stream<{ n: number }>('count', 0, { resubscribe: true })[Symbol.asyncIterator]();
    const first = await later.next();
    await closing;
    await sleep(100);
    for (let n = 1; n < 200; n++) expect((await later.next()).value).toEqual({ n });
    expect([first.value, await earlier]).toEqual([{ n: 0 }, [{ data: 1 }]]);
    await later.return!();
  });

  test('does not make close() wait for a server that is away', async () => {
    const { client, proxy } = await start({ interceptors: [form], gracePeriodMs: 600_000 });
    proxy.refuses = true;
    const failing = failureOf(client.request('echo'));
    await client.close();
    expect((await failing).errorCode).toBe(ErrorCode.CONNECTION_CLOSE);
  });

  test("does not let the client's timeoutMs drop an event that waits for a restart", async () => {
    const { client, proxy } = await start({ interceptors: [form], timeoutMs: 50 });
    proxy.refuses = true;
    const sent = all(client.emit('note', 1));
    await sleep(200);
    proxy.refuses = false;
    await sent;
    await until(() => seen.events.length === 1);
    expect(seen.events).toEqual([{ data: 1 }]);
  });
});

test.each<[string, ClientInterceptor]>([
  ['a promise', () => new Promise(() => undefined)],
  ['a pipe', (call, next) => from(new Promise(() => undefined)).pipe(mergeMap(() => next(call)))],
  ['a generator', async function* () { yield await new Promise(() => undefined); }], // prettier-ignore
])('an interceptor that is stuck in %s meets the timeout, the signal and close()', async (_, stuck) => {
  const { client } = await start({ interceptors: [FORMS.piping, stuck], gracePeriodMs: 50 });
  const failures = [{ timeoutMs: 20 }, { signal: AbortSignal.timeout(20) }].map((options) =>
    failureOf(client.request('echo', 1, options)),
  );
  expect(await Promise.all(failures)).toMatchObject([{ message: /timeoutMs/ }, { message: /aborted/ }]);
  const waiting = failureOf(client.request('echo'));
  await client.close();
  expect((await waiting).errorCode).toBe(ErrorCode.CONNECTION_CLOSE);
});

test("the time that an interceptor takes counts towards the caller's timeoutMs", async () => {
  const slow: ClientInterceptor = async (call, next) => (await sleep(300), next(call));
  const { client } = await start({ interceptors: [slow] });
  const { deadline } = await client.call<{ deadline: number }>('deadline', 0, { timeoutMs: 5000 });
  expect(deadline - Date.now()).toBeLessThan(4750);
});

test.each<[string, ClientInterceptor]>([
  ['returns nothing', () => undefined],
  ['resolves with nothing', async () => undefined],
])('an interceptor that %s fails an event, and is logged once for calls', async (_, forgetful) => {
  const logger = recordingLogger();
  const { client } = await start({ interceptors: [forgetful], logger });
  expect((await failureOf(client.emit('note', 1))).message).toMatch(/"note" was not sent.*must return/);
  expect([await all(client.request('echo')), await all(client.stream('echo'))]).toEqual([[], []]);
  expect(logger.lines).toEqual([expect.stringContaining('returned nothing')]);
});

test.each<[string, ClientInterceptor]>([
  ['returns null', () => null],
  // eslint-disable-next-line require-yield -- That is the slip.
  ['returns next(call) from a generator', async function* (call, next) { return next(call); }], // prettier-ignore
])('an interceptor that %s fails an event', async (_, forgetful) => {
  const { client } = await start({ interceptors: [forgetful] });
  expect((await failureOf(client.emit('note', 1))).message).toMatch(/"note" was not sent.*must return/);
});

test.each([0, 1, 2, 3])("a generator's fallback after a timeout is answered %d turns later", async (turns) => {
  const fallback: ClientInterceptor = async function* (call, next) {
    try {
      yield* next(call);
    } catch {
      yield* next({ ...call, route: 'echo', timeoutMs: 5000 });
    }
  };
  const cache: ClientInterceptor = async (call, next) => {
    if (call.route !== 'echo') return next(call);
    for (let turn = 0; turn < turns; turn++) await nextTurn();
    return 'cached';
  };
  const { client } = await start({ interceptors: [fallback, cache] });
  expect(await client.call('hang', 1, { timeoutMs: 50 })).toBe('cached');
});

test('a stream resubscribes although an interceptor has swallowed the error of the cut', async () => {
  const { client, proxy } = await start({ interceptors: [(call, next) => next(call).pipe(catchError(() => EMPTY))] });
  const stream = follow(client.stream('hang', 0, { resubscribe: true }));
  await until(() => seen.runs === 1);
  proxy.cut();
  await until(() => seen.runs === 2 || stream.isDone);
  expect(stream.isDone).toBe(false);
});

test('an interceptor drops an event on purpose with EMPTY', async () => {
  const { client, proxy } = await start({ interceptors: [() => EMPTY] });
  await lastValueFrom(client.emit('note', 1));
  expect(proxy.arrivals).toBe(0);
});

test('a request has one reply, whatever an interceptor gives', async () => {
  const logger = recordingLogger();
  const twice: ClientInterceptor = (call, next) => concat(of('cached'), next(call));
  const { client } = await start({ interceptors: [twice], logger });
  expect([await all(client.request('echo', 1)), await client.call('echo', 1)]).toEqual([['cached'], 'cached']);
  expect(await all(client.stream('echo', 1))).toEqual(['cached', { data: 1 }]);
  expect(logger.lines).toEqual([expect.stringContaining('second value')]);
});

test('a resubscribing stream outlives an outage in which its interceptor could get no token', async () => {
  let isOffline = false;
  const withToken: ClientInterceptor = (call, next) =>
    defer(() => (isOffline ? Promise.reject(new Error('No network.')) : of('token'))).pipe(mergeMap(() => next(call)));
  const { client, proxy } = await start({ interceptors: [withToken] });
  const stream = follow(client.stream('hang', 0, { resubscribe: true }));
  await until(() => seen.runs === 1);
  isOffline = proxy.refuses = true;
  await sleep(400, proxy.cut());
  isOffline = proxy.refuses = false;
  await until(() => seen.runs === 2 || stream.error);
  expect(stream.error).toBeUndefined();
});
