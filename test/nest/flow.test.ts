import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { Controller, type NestInterceptor, UseGuards } from '@nestjs/common';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  type ClientRSocket,
  ErrorCode,
  Inbound,
  RouteOptions,
  RSocketContext,
  RSocketController,
  RSocketException,
} from 'nestjs-rsocket';
import { connect, encodeComposite, encodeRouting, MimeType } from 'nestjs-rsocket/core';
import { BehaviorSubject, concat, concatMap, filter, map, Observable, range, take, throwError, timeout } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';

let made: number;
let upstream: ClientRSocket;
let events: string[];
let gate: ReturnType<typeof deferred<void>>;
const MEGABYTE = new Uint8Array(1_000_000);
const watch = (context: RSocketContext) => {
  if (context.getSignal().aborted) events.push('abort');
  else context.getSignal().addEventListener('abort', () => events.push('abort'));
};
const gated = { canActivate: () => (events.push('guard'), gate.promise.then(() => true)) };

// prettier-ignore
class Streams {
  @MessagePattern('ping') ping() { return 'pong'; }
  @MessagePattern('generator') async *generator(@Ctx() context: RSocketContext) {
    watch(context);
    try {
      for (;;) yield made++;
    } finally {
      events.push('teardown');
    }
  }
  @MessagePattern('observable') observable(@Ctx() context: RSocketContext) {
    watch(context);
    return new Observable((subscriber) => {
      for (const n of [0, 1, 2]) subscriber.next(n);
      return () => events.push('teardown');
    });
  }
  @UseGuards(gated) @MessagePattern('guarded') guarded(@Ctx() context: RSocketContext) { return this.observable(context); }
  @MessagePattern('large') async *large(fails: boolean) {
    for (; made < 1000; made++) yield (new DataView(MEGABYTE.buffer).setUint32(0, made), MEGABYTE);
    if (fails) throw new RSocketException('At the end');
  }
  @MessagePattern('flood') flood() { return range(0, 1000).pipe(map(() => MEGABYTE)); }
  @MessagePattern('relay') async *relay() { yield* upstream.stream('generator', undefined, { prefetch: 4 }); }
  @MessagePattern('burst') burst() { return concat(range(0, 500), throwError(() => new RSocketException('At the end'))); }
  @RouteOptions({ bufferBytes: 200 }) @MessagePattern('error') error() { return range(10, 90); }
  @MessagePattern('drop-oldest') @RouteOptions({ bufferBytes: 200, overflow: 'drop-oldest' }) oldest() { return range(10, 90); }
  @MessagePattern('drop-newest') @RouteOptions({ bufferBytes: 200, overflow: 'drop-newest' }) newest() { return range(10, 90); }
  @MessagePattern('latest') @RouteOptions({ overflow: 'latest' }) latest() { return range(10, 90); }
  @ChannelPattern('slow') @RouteOptions({ prefetch: 4 }) async slow(items: Inbound<number>) {
    await gate.promise;
    let sum = 0;
    for await (const n of items) sum += n;
    return sum;
  }
  @ChannelPattern('first') async *first(items: Inbound<number>) {
    for await (const n of items) {
      yield n;
      break;
    }
    await gate.promise;
    yield* ['b', 'c'];
  }
  @ChannelPattern('listen') async *listen(items: Inbound<number>) {
    try {
      yield* items;
    } catch (error) {
      events.push((error as Error).message);
    }
  }
}
@Controller()
class Stock extends Streams {}
@RSocketController()
class Enhanced extends Streams {}

const through = (change: (items: Observable<number>) => Observable<unknown>): NestInterceptor => ({
  intercept: (_, next) => change(next.handle()),
});
const SETUPS = {
  stock: [Stock],
  'stock, intercepted': [Stock, through((items) => items)],
  enhanced: [Enhanced],
  'enhanced, intercepted': [Enhanced, through((items) => items.pipe(map((item) => item)))],
  'enhanced, filtered': [Enhanced, through((items) => items.pipe(filter((n) => n !== 1)))],
  'enhanced, delayed': [Enhanced, through((items) => items.pipe(concatMap(async (item) => item)))],
} as const;

function start(setup: keyof typeof SETUPS = 'enhanced') {
  [made, events, gate] = [0, [], deferred()];
  const [controller, ...interceptors] = SETUPS[setup];
  return serve([controller], { configure: (app) => app.useGlobalInterceptors(...interceptors) });
}

/** Whatever the server would do without being asked, it has done after a few round trips. */
async function settle(client: ClientRSocket) {
  for (let round = 0; round < 3; round++) await all(client.request('ping'));
}

test.each(Object.keys(SETUPS) as (keyof typeof SETUPS)[])('a generator is pulled on demand (%s)', async (setup) => {
  const { client, url } = await start(setup);
  const connection = await connect({ url, dataMimeType: MimeType.JSON });
  afterTest(() => connection.close(0));
  let received = 0;
  const metadata = encodeComposite([{ mimeType: MimeType.ROUTING, content: encodeRouting('generator') }]);
  const stream = connection.requestStream({ metadata }, 3, { onNext: () => received++ });
  for (const total of [3, 8]) {
    await until(() => received >= total);
    await settle(client);
    expect([received, made]).toEqual([total, total + (setup.includes('filtered') ? 1 : 0)]);
    stream.request(5);
  }
  stream.cancel();
  await until(() => events.length === 2);
  expect(events.sort()).toEqual(['abort', 'teardown']);
});

test.each([
  ['stock', false],
  ['enhanced, intercepted', true],
] as const)(
  '1,000 items of 1 MB reach a slow reader in order, the end last (%s)',
  async (setup, fails) => {
    const { client } = await start(setup);
    let [read, mostAhead, end] = [0, 0, 'complete'];
    try {
      for await (const item of client.stream<Buffer>('large', fails)) {
        if (item.length !== MEGABYTE.length || item.readUint32BE() !== read++) throw new Error(`Wrong item ${read}`);
        await nextTurn();
        mostAhead = Math.max(mostAhead, made - read);
      }
    } catch (error) {
      end = (error as Error).message;
    }
    expect([read, end]).toEqual([1000, fails ? 'At the end' : 'complete']);
    expect(mostAhead).toBeLessThanOrEqual(32);
  },
  120_000,
);

test('a relay with yield* passes demand and cancellation upstream', async () => {
  const { client } = await start();
  upstream = client;
  const reader = client.stream('relay', undefined, { prefetch: 2 })[Symbol.asyncIterator]();
  await reader.next();
  await settle(client);
  expect(made).toBeLessThanOrEqual(1 + 2 + 4);
  await reader.return!();
  await until(() => events.includes('teardown'));
});

test('an endless generator with unbounded credit starves no other call', async () => {
  const { client } = await start();
  const busy = client.send('generator', 1).subscribe();
  await until(() => made > 0);
  expect(await all(client.request('ping'))).toEqual(['pong']);
  busy.unsubscribe();
});

describe("an Observable's excess", () => {
  test.each(['stock', 'enhanced, intercepted'] as const)(
    'is buffered, and its error comes last (%s)',
    async (setup) => {
      const { client } = await start(setup);
      const seen: unknown[] = [];
      const error = await failureOf(client.stream('burst', 1, { prefetch: 2 }).forEach((n) => seen.push(n)));
      expect([seen, error.message]).toEqual([await all(range(0, 500)), 'At the end']);
    },
  );

  test('fails that stream past its limit, with the advice to use a generator', async () => {
    const { client } = await start();
    const error = await failureOf(client.stream('error', 1, { prefetch: 2 }));
    expect(error.message).toMatch(/over bufferBytes \(200\).*async generator/);
    expect(await all(client.send('error', 1))).toHaveLength(90);
    expect((await failureOf(client.stream('flood'))).message).toContain('limits.maxBufferedBytes (134217728)');
  });

  test.each([
    ['drop-oldest', [10, 11, 97, 98, 99]],
    ['drop-newest', [10, 11, 12, 13, 14]],
    ['latest', [10, 11, 99]],
  ])('follows the policy %s', async (route, expected) => {
    const { client } = await start();
    expect(await all(client.stream(route, 1, { prefetch: 2 }))).toEqual(expected);
  });
});

describe.each(['generator', 'observable'])('the %s of a cancelled call is torn down once', (route) => {
  const ways: Record<string, (client: ClientRSocket, url: string) => Promise<unknown>> = {
    take: (client) => all(client.send(route, 1).pipe(take(3))),
    async timeout(client) {
      const never = client.stream(route).pipe(filter((n) => n === 0));
      await failureOf(never.pipe(timeout({ first: 20_000, each: 1 })));
    },
    async break(client) {
      for await (const n of client.stream(route)) if (n === 2) break;
    },
    async disconnect(_, url) {
      const leaving = clientFor(url, { gracePeriodMs: 0 });
      await leaving.stream(route)[Symbol.asyncIterator]().next();
      await leaving.close();
    },
  };

  test.each(['stock', 'enhanced, intercepted'] as const)(
    'by take, timeout, break or disconnect (%s)',
    async (setup) => {
      const { client, url, logs } = await start(setup);
      for (const [way, cancel] of Object.entries(ways)) {
        made = 0;
        await cancel(client, url);
        await until(() => events.length >= 2);
        await settle(client);
        expect([way, ...events.splice(0).sort()]).toEqual([way, 'abort', 'teardown']);
      }
      expect(logs).toEqual([]);
    },
  );
});

test('a call that is cancelled during its guard finds its signal aborted, and is torn down', async () => {
  const { client } = await start();
  const call = client.stream('guarded').subscribe();
  await until(() => events.length === 1);
  call.unsubscribe();
  await settle(client);
  gate.resolve();
  await settle(client);
  expect(events).toEqual(['guard', 'abort', 'teardown']);
});

describe('a channel', () => {
  function* source(count: number) {
    try {
      while (made < count) yield ++made;
    } finally {
      events.push('source ended');
    }
  }

  test("pulls the requester's source only as far as the handler's prefetch", async () => {
    const { client } = await start();
    const sum = all(client.channel('slow', source(100)));
    await settle(client);
    expect(made).toBe(4);
    gate.resolve();
    expect(await sum).toEqual([5050]);
  });

  test('goes on replying after its handler has dropped the input', async () => {
    const { client } = await start();
    const replies = all(client.channel('first', source(Infinity)));
    await until(() => events.includes('source ended'));
    gate.resolve();
    expect(await replies).toEqual([1, 'b', 'c']);
  });

  test("passes an error of the requester's source to the handler, and back to the caller", async () => {
    const { client } = await start();
    const source = new BehaviorSubject(1);
    const mine = new RSocketException('Source broke');
    expect(await failureOf(client.channel('listen', source).forEach(() => source.error(mine)))).toBe(mine);
    await until(() => events.length === 1);
    expect(events).toEqual(['Source broke']);
  });
});

describe('concurrency', () => {
  async function work(name: string) {
    events.push(`+${name}`);
    await gate.promise;
    await nextTurn();
    events.push(`-${name}`);
  }
  // prettier-ignore
  @Controller()
  class Jobs {
    @MessagePattern('ping') ping() { return 'pong'; }
    @MessagePattern('parallel') parallel(name: string) { return work(name); }
    @MessagePattern('serial') @RouteOptions({ concurrency: 1, maxQueued: 2 }) serial(@Payload() name: string) { return work(name); }
    @EventPattern('ordered') @RouteOptions({ concurrency: 1 }) ordered(name: string) { return work(name); }
  }
  const startJobs = () => {
    [events, gate] = [[], deferred()];
    return serve([Jobs]);
  };

  test('is unbounded by default', async () => {
    const { client } = await startJobs();
    const calls = ['a', 'b', 'c'].map((name) => all(client.send('parallel', name)));
    await until(() => events.length === 3);
    gate.resolve();
    await Promise.all(calls);
    expect(events.join('')).toBe('+a+b+c-a-b-c');
  });

  test('of 1 keeps events in order, each in an async context of its own', async () => {
    const { client, server } = await startJobs();
    const storage = new AsyncLocalStorage<string>();
    const inherited: unknown[] = [];
    server.setOnProcessingStartHook(
      (_id, _context, done) => (inherited.push(storage.getStore()), storage.run('own', done)),
    );
    for (const name of 'abc') client.emit('ordered', name);
    gate.resolve();
    await until(() => events.length === 6);
    expect([events.join(''), inherited]).toEqual(['+a-a+b-b+c-c', [undefined, undefined, undefined]]);
  });

  test('has a bounded queue for each connection, which cancelling and disconnecting clear', async () => {
    const { client, url, server } = await startJobs();
    const [, cancelled] = ['a', 'b', 'c'].map((name) => client.request('serial', name).subscribe());
    expect(await failureOf(client.request('serial', 'refused'))).toMatchObject({
      errorCode: ErrorCode.REJECTED,
      message: expect.stringContaining('maxQueued (2)'),
    });
    cancelled.unsubscribe();
    const last = all(client.request('serial', 'd'));

    const other = clientFor(url, { gracePeriodMs: 0 });
    const lost = ['x', 'y'].map((name) => failureOf(other.request('serial', name)));
    await settle(other);
    await Promise.all([other.close(), ...lost]);
    await until(() => server.peers.size === 1);
    gate.resolve();
    await last;
    expect(events.filter((event) => event[0] === '+').join('')).toBe('+a+x+c+d');
  });
});
