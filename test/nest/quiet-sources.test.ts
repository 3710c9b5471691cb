import { EventEmitter, on, once } from 'node:events';
import { expect, test } from '@jest/globals';
import { Controller, type NestInterceptor, UseInterceptors } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { type ClientRSocket, RouteOptions, type ServerRSocketOptions } from 'nestjs-rsocket';
import { firstValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

async function start(server: ServerRSocketOptions = {}) {
  const source = new EventEmitter().setMaxListeners(0);
  const events: string[] = [];
  async function* feed() {
    try {
      yield 'hello';
      yield* on(source, 'news');
    } finally {
      events.push('finally');
    }
  }
  // prettier-ignore
  @Controller()
  class Feeds {
    @MessagePattern('feed') feed() { return feed(); }
    @MessagePattern('single') @RouteOptions({ concurrency: 1 }) single() { return feed(); }
    @MessagePattern('ping') ping() { return 'pong'; }
    @MessagePattern('slow') @RouteOptions({ concurrency: 1 })
    @UseInterceptors({ intercept: (_, next) => next.handle() } as NestInterceptor)
    async slow(name: string) {
      events.push(`${name} starts`);
      if (name === 'first') await once(source, 'news');
      events.push(`${name} returns`);
    }
  }
  const served = await serve([Feeds], { server });
  afterTest(() => source.emit('news'));

  /** Cancels a stream whose generator is waiting for the source. */
  async function visit(client: ClientRSocket, route = 'feed') {
    const waiting = source.listenerCount('news');
    const subscription = client.stream(route).subscribe();
    await until(() => source.listenerCount('news') > waiting, 5000);
    subscription.unsubscribe();
  }
  return { ...served, source, events, visit };
}

const succeeds = (call: Promise<unknown>) =>
  call.then(
    () => true,
    () => false,
  );

test('clients that have come and gone do not count against maxConnections', async () => {
  const { url, visit, events } = await start({ limits: { maxConnections: 3 } });
  for (let round = 0; round < 3; round++) {
    const client = clientFor(url);
    await visit(client);
    await client.close();
  }
  const late = clientFor(url, { reconnect: false });
  await until(() => succeeds(all(late.request('ping'))), 5000);
  expect(events).toEqual([]);
});

test('a cancelled generator does not hold up concurrency: 1', async () => {
  const { client, visit } = await start();
  await visit(client, 'single');
  expect(await firstValueFrom(client.stream('single', 0, { timeoutMs: 5000 }))).toBe('hello');
});

test('nor shutdown, and its finally block still runs at its next item', async () => {
  const { app, client, visit, source, events } = await start({ gracePeriodMs: 60_000 });
  await visit(client);
  let isClosed = false;
  void app.close().then(() => (isClosed = true));
  await until(() => isClosed, 5000);
  expect(events).toEqual([]);
  source.emit('news');
  await until(() => events.length === 1);
});

test('a route with limits.maxStreams of them rejects calls until they end, and other routes go on', async () => {
  const { url, client, visit, source, events } = await start({ limits: { maxStreams: 3 } });
  for (let round = 0; round < 3; round++) await visit(clientFor(url));
  await until(async () => !(await succeeds(all(client.request('feed')))), 5000);
  expect(await failureOf(client.request('feed'))).toMatchObject({
    errorCodeName: 'REJECTED',
    message: expect.stringContaining('maxStreams'),
  });
  expect(await all(client.request('ping'))).toEqual(['pong']);
  events.length = 0;
  source.emit('news');
  await until(() => events.length === 3);
  expect(await all(client.request('feed'))).toEqual(['hello']);
});

test('a cancelled handler behind an interceptor keeps its place until it returns', async () => {
  const { client, source, events } = await start();
  const first = client.request('slow', 'first').subscribe();
  await until(() => events.length > 0);
  first.unsubscribe();
  const second = all(client.request('slow', 'second'));
  for (let round = 0; round < 3; round++) await all(client.request('ping'));
  source.emit('news');
  await second;
  expect(events).toEqual(['first starts', 'first returns', 'second starts', 'second returns']);
});
