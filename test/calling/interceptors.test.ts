import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { circuitBreaker, ConsecutiveBreaker, handleAll } from 'cockatiel';
import { type ClientInterceptor, ErrorCode } from 'nestjs-rsocket';
import { RSocketClient } from 'nestjs-rsocket/browser';
import { catchError, lastValueFrom, map, of, throwError } from 'rxjs';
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
  ['nothing', () => undefined, []],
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
  for (const call of [client.request('echo'), client.emit('note', 1)])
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

test("cockatiel's circuit breaker stops calls, and a cancel still reaches the server through it", async () => {
  const breaker = circuitBreaker(handleAll, { halfOpenAfter: 60_000, breaker: new ConsecutiveBreaker(3) });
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
  seen.failures = 100;
  expect((await failureOf(client.request('flaky'))).message).toBe('Busy.');
  expect([(await failureOf(client.request('flaky'))).message, seen.runs]).toEqual([
    expect.stringContaining('breaker is open'),
    3,
  ]);
});
