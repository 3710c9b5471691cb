import { expect, test } from '@jest/globals';
import {
  type CallOptions,
  type ClientInterceptor,
  type ClientRSocket,
  RSocketRecord,
  RSocketRecordBuilder,
} from 'nestjs-rsocket';
import type { Observable } from 'rxjs';
import { recordingLogger } from '../support/nest.js';
import { all, failureOf } from '../support/waiting.js';
import { seen, start } from './support.js';

const misspelt = { timeout: 5000, timeoutMs: 5000 } as CallOptions;

test.each<[string, (client: ClientRSocket) => Observable<unknown>]>([
  ['request', (client) => client.request('echo', 1, misspelt)],
  ['stream', (client) => client.stream('echo', 1, misspelt)],
  ['channel', (client) => client.channel('mirror', [1], misspelt)],
  ['emit', (client) => client.emit('note', 1, misspelt)],
  ['send', (client) => client.send('echo', new RSocketRecord(1, misspelt))],
])('an unknown option of %s is logged once, and the call is made', async (_, call) => {
  const logger = recordingLogger();
  const { client } = await start({ logger });
  expect([...(await all(call(client))), ...(await all(call(client)))]).toHaveLength(2);
  await client.close();
  expect(logger.lines).toEqual([expect.stringMatching(/^The call option "timeout" is unknown.* timeoutMs/)]);
});

test('a client with interceptors may have options of its own', async () => {
  const logger = recordingLogger();
  const { client } = await start({ logger, interceptors: [(call) => (call as { cached?: string }).cached] });
  expect(await all(client.request('echo', 1, { cached: 'yes' } as CallOptions))).toEqual(['yes']);
  expect(logger.lines).toEqual([]);
});

test('behind interceptors, a name that resembles a known one is still logged', async () => {
  const logger = recordingLogger();
  const { client } = await start({ logger, interceptors: [(call, next) => next(call)] });
  await all(client.request('echo', 1, { TimeOutMs: 50, retries: 3 } as CallOptions));
  expect(logger.lines).toEqual([expect.stringContaining('"TimeOutMs"'), expect.stringContaining('"retries"')]);
});

test("a stream's `cursor` is logged, but not that of a record which is passed on", async () => {
  const logger = recordingLogger();
  const { client } = await start({ logger });
  await all(client.emit('note', new RSocketRecord(1, { cursor: '7' })));
  expect(logger.lines).toEqual([]);
  await all(client.stream('echo', 1, { cursor: '7' }));
  expect(logger.lines).toEqual([expect.stringMatching(/"cursor" is unknown.* after,/)]);
});

test('a route whose variables were not filled in is logged once, and an object pattern is not', async () => {
  const logger = recordingLogger();
  const { client } = await start({ logger });
  for (const data of [undefined, { params: { id: 1 } }]) await all(client.request('flaky.{id}', data));
  await failureOf(client.request({ cmd: { of: {} } }));
  expect(logger.lines).toEqual([expect.stringMatching(/"flaky.{id}" .* params/)]);
});

test.each(['application/json', 'application/cbor'])('a builder is not sent as data in %s', async (dataMimeType) => {
  const { client } = await start({ dataMimeType });
  const builder = new RSocketRecordBuilder(1).setAuth({ type: 'bearer', token: 'secret' });
  expect((await failureOf(client.send('echo', builder))).message).toContain('build()');
  expect(seen.runs).toBe(0);
});

test('wrong values are explained', async () => {
  const { client } = await start();
  const signal = new AbortController() as never;
  expect((await failureOf(client.request('echo', 1, { signal }))).message).toContain('must be an AbortSignal');
  expect(() => client.request('echo', 1, { retry: { codes: ['REJECTED' as never] } })).toThrow('ErrorCode.REJECTED');
  await expect(start({ retry: true as never })).rejects.toThrow('routes');
});

test.each<[string, ClientInterceptor]>([
  ['the call', (call) => call],
  ['next', (_call, next) => next],
])('an interceptor that returns %s fails the call', async (_, interceptor) => {
  const { client } = await start({ interceptors: [interceptor] });
  expect((await failureOf(client.request('echo', 1))).message).toContain('must return what next(call) gives');
});
