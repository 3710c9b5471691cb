import { getEventListeners } from 'node:events';
import { expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { MessagePattern, RpcException } from '@nestjs/microservices';
import { ChannelPattern } from 'nestjs-rsocket';
import { concatWith, finalize, NEVER, type Observable, of, Subject, take } from 'rxjs';
import { corePair } from '../support/core.js';
import { recordingLogger, serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

const throwing = <T>() =>
  finalize<T>(() => {
    throw new Error('Cleanup failed');
  });

async function start() {
  const news = new Subject<string>();
  // prettier-ignore
  @Controller()
  class Feeds {
    @MessagePattern('news') news() { return news; }
    @MessagePattern('one') one() { return 1; }
    @MessagePattern('fails') fails() { throw new RpcException('No'); }
    @MessagePattern('messy') messy() { return of(1).pipe(concatWith(NEVER), throwing()); }
    @ChannelPattern('first') first() { return 1; }
  }
  const logger = recordingLogger();
  return { ...(await serve([Feeds], { server: { logger }, client: { logger } })), news, lines: logger.lines };
}

type Client = Awaited<ReturnType<typeof start>>['client'];

test.each<[string, (client: Client) => Observable<unknown>]>([
  ['a caller whose call completes', (client) => client.request('one').pipe(throwing())],
  ['a caller whose call fails', (client) => client.request('fails').pipe(throwing())],
  ["a channel's source", (client) => client.channel('first', of(1).pipe(concatWith(NEVER), throwing()))],
  ['a handler that is cancelled', (client) => client.stream('messy').pipe(take(1))],
])('the throwing finalize() of %s is logged, and other calls go on', async (_, call) => {
  const { client, news, lines, logs } = await start();
  const other = all(client.stream('news'));
  other.catch(() => {});
  await until(() => news.observed);
  call(client).subscribe({ error() {} });
  await until(() => [...lines, ...logs].join().includes('Cleanup failed'), 5000);
  await all(client.request('one'));
  news.next('still here');
  news.complete();
  expect(await other).toEqual(['still here']);
});

test('calls that share an AbortSignal put one listener on it, and it cancels them all', async () => {
  const { client } = await start();
  const controller = new AbortController();
  const { signal } = controller;
  const calls = Array.from({ length: 30 }, () => failureOf(client.stream('news', 0, { signal })));
  await all(client.request('one', 0, { signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  controller.abort();
  expect((await Promise.all(calls)).map((error) => error.errorCodeName)).toEqual(Array(30).fill('CANCELED'));
});

test('so do those of /core, and the last to end takes it off', async () => {
  const { client } = await corePair();
  const { signal } = new AbortController();
  const calls = Array.from({ length: 30 }, () => client.requestResponse({ data: 'x' }, { signal }));
  const during = getEventListeners(signal, 'abort').length;
  await Promise.all(calls);
  expect([during, getEventListeners(signal, 'abort').length]).toEqual([1, 0]);
});
