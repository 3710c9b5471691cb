import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { circuitBreaker, ConsecutiveBreaker, handleWhen } from 'cockatiel';
import { type ClientInterceptor, ErrorCode, type RSocketException } from 'nestjs-rsocket';
import { RSocketClient } from 'nestjs-rsocket/browser';
import { catchError, EMPTY, lastValueFrom, map, of, throwError } from 'rxjs';
import { WebSocket } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { all, failureOf, until } from '../support/waiting.js';
import { take } from '../topics/support.js';
import { seen, start } from './support.js';

await import('../support/nest-for-commonjs.js');
const { ClsServiceManager } = await import('nestjs-cls');

const FORMS: Record<string, ClientInterceptor> = {
  plain: (call, next) => next(call),
  async: async (call, next) => (await sleep(1), next(call)),
  piping: (call, next) => next(call).pipe(map((item) => item)),
  'async and piping': async (call, next) => (await sleep(1), next(call).pipe(map((item) => item))),
  generator: async function* (call, next) {
    yield* next(call);
  },
};

describe.each(Object.entries(FORMS))('an interceptor that is %s', (_, form) => {
  test('sees every kind of call, and may change it', async () => {
    const calls: string[] = [];
    const tagging: ClientInterceptor = (call, next) => {
      calls.push(`${call.interaction} ${call.route}`);
      call.metadata.tenant = 'acme';
      return form(call, next);
    };
    const { client } = await start({ interceptors: [tagging, form] });
    const metadata = {};
    const replies = [
      client.send('echo', 1),
      client.request('echo', 1, { metadata }),
      client.stream('echo', 1),
      client.channel('mirror', [1]),
    ];
    for (const reply of replies) expect(await all(reply)).toEqual([{ data: 1, tenant: 'acme' }]);
    client.emit('note', 1);
    await client.close();
    await until(() => seen.events.length === 1);
    expect([seen.events, metadata]).toEqual([[{ data: 1, tenant: 'acme' }], {}]);
    expect(calls).toEqual([
      'request-stream echo',
      'request-response echo',
      'request-stream echo',
      'request-channel mirror',
      'fire-and-forget note',
    ]);
  });

  test('keeps backpressure, metadata and cursors, and passes a cancel on', async () => {
    const { client } = await start({ interceptors: [form] });
    const records = [];
    for await (const record of client.stream('count', 0, { prefetch: 2 }).withMetadata()) {
      if (records.push(record) < 20) continue;
      await sleep(50);
      break;
    }
    expect(records[19]).toEqual({ data: { n: 19 }, metadata: { nth: '19' }, cursor: '19' });
    expect(seen.pulled).toBeLessThan(26);
    await until(() => seen.cancelled === 1);
  });

  test('lets a quiet call be cancelled, or time out', async () => {
    const { client, logs } = await start({ interceptors: [form] });
    const subscription = client.request('hang').subscribe();
    await until(() => seen.runs === 1);
    subscription.unsubscribe();
    await until(() => seen.cancelled === 1);
    expect((await failureOf(client.request('hang', 0, { timeoutMs: 50 }))).message).toContain('timeoutMs (50)');
    await until(() => seen.cancelled === 2);
    expect(logs).toEqual([]);
  });

  test('runs again for each new subscription of a stream, which goes on from its cursor', async () => {
    let runs = 0;
    const { client, proxy } = await start({ interceptors: [(call, next) => (runs++, form(call, next))] });
    await client.connect();
    void proxy.cutAfter(2000, 'down');
    const items = await take(client.stream<{ n: number }>('count', 0, { resubscribe: true }), 100);
    expect([items.filter(({ n }, at) => n !== at), runs]).toEqual([[], 2]);
  });
});

test.each<[string, () => unknown, unknown[]]>([
  ['a value', () => [1, 2], [[1, 2]]],
  ['a promise', async () => 'a', ['a']],
  ['an Observable', () => of(1, 2), [1, 2]],
  ['nothing', () => EMPTY, []],
])('an interceptor may answer by itself with %s', async (_, answer, items) => {
  const { client, proxy } = await start({ interceptors: [answer] });
  expect([await all(client.send('echo', 1)), proxy.arrivals]).toEqual([items, 0]);
});

test.each<[string, ClientInterceptor, RegExp]>([
  ['throws', () => JSON.parse('{'), /JSON/],
  ['rejects', () => Promise.reject(new Error('No token.')), /No token/],
  ['forgets to return', (call, next) => void next(call), /must return/],
  ['forgets the call', (_, next) => next(undefined as never), /pass the call/],
  ['never goes on', () => new Promise(() => undefined), /timeoutMs \(50\)/],
])('one that %s fails its call, and its event', async (_, interceptor, message) => {
  const { client } = await start({ interceptors: [interceptor], timeoutMs: 50 });
  for (const call of [client.request('echo'), client.emit('note', 1, { timeoutMs: 50 })])
    expect((await failureOf(call)).message).toMatch(message);
});

test('a call that is cancelled while its interceptor waits is never sent', async () => {
  const { client } = await start({ interceptors: [FORMS.async] });
  client.request('echo').subscribe().unsubscribe();
  await all(client.request('echo'));
  expect(seen.runs).toBe(1);
});

test('the tenant comes from nestjs-cls, that of the code that reads', async () => {
  const cls = ClsServiceManager.getClsService();
  const tenant: ClientInterceptor = (call, next) =>
    next({ ...call, metadata: { ...call.metadata, tenant: cls.get('tenant') } });
  const { client } = await start({ interceptors: [FORMS.async, tenant] });
  const replies = ['a', 'b'].map((name) =>
    cls.runWith({ tenant: name } as never, () => lastValueFrom(client.send('echo', 1))),
  );
  expect(await Promise.all(replies)).toMatchObject([{ tenant: 'a' }, { tenant: 'b' }]);
});

test('a refusal is answered with a fresh token, in a browser too', async () => {
  const withToken: ClientInterceptor = (call, next) => {
    const send = (token: string) => next({ ...call, auth: { type: 'bearer', token } });
    return send('old').pipe(
      catchError((error) => (error.details?.statusCode === 401 ? send('new') : throwError(() => error))),
    );
  };
  const { url } = await start({}, { url: 'ws://127.0.0.1:0' });
  const client = new RSocketClient({ url, interceptors: [withToken], webSocket: (to) => new WebSocket(to) as never });
  afterTest(() => client.close());
  expect(await all(client.request('private'))).toEqual(['secret']);
});

test("cockatiel's circuit breaker counts failures and timeouts, but no cancel, which passes it", async () => {
  const failures = handleWhen(
    ({ errorCode, cause }: RSocketException) => errorCode !== ErrorCode.CANCELED || cause?.name === 'TimeoutError',
  );
  const breaker = circuitBreaker(failures, { halfOpenAfter: 60_000, breaker: new ConsecutiveBreaker(2) });
  const breaking: ClientInterceptor = (call, next) =>
    breaker.execute(() => lastValueFrom(next(call), { defaultValue: undefined }));
  const { client } = await start({ interceptors: [breaking] });
  const controller = new AbortController();
  const hanging = failureOf(client.request('hang', 0, { signal: controller.signal }));
  const subscription = client.request('hang').subscribe();
  await until(() => seen.runs === 2);
  controller.abort();
  subscription.unsubscribe();
  await until(() => seen.cancelled === 2);
  expect((await hanging).errorCode).toBe(ErrorCode.CANCELED);
  await failureOf(client.request('hang', 0, { timeoutMs: 50 }));
  await until(() => seen.cancelled === 3);
  seen.failures = 100;
  expect((await failureOf(client.request('flaky'))).message).toBe('Busy.');
  expect([(await failureOf(client.request('flaky'))).message, seen.runs]).toEqual([
    expect.stringContaining('breaker is open'),
    4,
  ]);
});

describe.each<[string, ClientInterceptor]>([
  ['pipes', (call, next) => next(call).pipe(catchError((error) => of(error.errorCodeName)))],
  ['awaits', (call, next) => lastValueFrom(next(call)).catch((error) => error.errorCodeName)],
  [
    'yields',
    async function* (call, next) {
      try {
        yield* next(call);
      } catch (error) {
        yield (error as { errorCodeName: string }).errorCodeName;
      }
    },
  ],
])('an interceptor that %s', (_, fallback) => {
  test.each(Object.keys(FORMS))('sees a timeout, and may answer it, above one that is %s', async (form) => {
    const { client, logs } = await start({ interceptors: [fallback, FORMS[form]], timeoutMs: 30 });
    const replies = [all(client.request('hang')), all(client.stream('hang', 0, { timeoutMs: 20 }))];
    expect([await Promise.all(replies), logs]).toEqual([[['CANCELED'], ['CANCELED']], []]);
  });
});

test.each(Object.keys(FORMS))('the end of one attempt leaves the next alone, in one that is %s', async (form) => {
  const twice: ClientInterceptor = (call, next) =>
    next({ ...call, route: 'hang', timeoutMs: 20 }).pipe(catchError(() => next(call)));
  const { client } = await start({ interceptors: [twice, FORMS[form]] });
  expect(await all(client.request('echo', 1))).toEqual([{ data: 1 }]);
});

describe('a channel that is made again', () => {
  const again: ClientInterceptor = (call, next) => next({ ...call, route: 'none' }).pipe(catchError(() => next(call)));
  function* items() {
    yield* [1, 2];
  }

  test.each([
    ['an array', () => [1, 2]],
    ['an Observable', () => of(1, 2)],
    ['an iterable', () => ({ [Symbol.iterator]: items })],
  ])('sends all of %s', async (_, source) => {
    const { client } = await start({ interceptors: [again] });
    expect(await all(client.channel('mirror', source()))).toEqual([{ data: 1 }, { data: 2 }]);
  });

  test.each([
    ['a generator', items],
    ['an iterator', () => [1, 2].values()],
    ['a Node stream', () => Readable.from([1, 2])],
    ['a web stream', () => Readable.toWeb(Readable.from([1, 2]))],
  ])('fails with %s, which can be read only once', async (_, source) => {
    const { client } = await start({ interceptors: [again] });
    expect((await failureOf(client.channel('mirror', source()))).message).toContain('can be read only once');
  });

  test('fails with a generator also when its caller reads it twice', async () => {
    const { client } = await start();
    const replies = client.channel('mirror', items());
    expect(await all(replies)).toHaveLength(2);
    expect((await failureOf(replies)).message).toContain('can be read only once');
  });
});

test('close() fails a call whose interceptor outlasts the grace period', async () => {
  const stuck: ClientInterceptor = () => new Promise(() => undefined);
  const { client } = await start({ interceptors: [stuck], gracePeriodMs: 50 });
  const failing = failureOf(client.request('echo'));
  await client.close();
  expect((await failing).errorCode).toBe(ErrorCode.CONNECTION_CLOSE);
});

test.each([[[]], [[FORMS.piping]]])('a timeout from an environment variable counts: %#', async (interceptors) => {
  const { client } = await start({ interceptors });
  expect(await all(client.request('echo', 1, { timeoutMs: '5000' as never }))).toEqual([{ data: 1 }]);
  expect((await failureOf(client.request('hang', 1, { timeoutMs: '20' as never }))).message).toContain('(20)');
});

test('an interceptor sees only what the caller gave, also behind another and with a deadline', async () => {
  const keys: string[][] = [];
  const listing: ClientInterceptor = (call, next) => (keys.push(Object.keys(call).sort()), next({ ...call }));
  const { client } = await start({ interceptors: [listing, listing] });
  await all(client.request('echo', 1, { timeoutMs: 5000 }));
  const expected = ['data', 'interaction', 'metadata', 'route', 'timeoutMs'];
  expect(keys).toEqual([expected, expected]);
});
