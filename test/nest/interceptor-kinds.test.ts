import { AsyncLocalStorage } from 'node:async_hooks';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { type NestInterceptor, StreamableFile } from '@nestjs/common';
import { Ctx, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import { ChannelPattern, type Inbound, RSocketContext, RSocketController, RSocketRecord } from 'nestjs-rsocket';
import * as rx from 'rxjs';
import { serve } from '../support/nest.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';

type Handle = (context: RSocketContext) => unknown;
type Change = (items: rx.Observable<unknown>) => rx.Observable<unknown>;

function start(handle: Handle, ...changes: Change[]) {
  // prettier-ignore
  @RSocketController()
  class Handlers {
    @MessagePattern('route') route(@Ctx() context: RSocketContext) { return handle(context); }
    @MessagePattern('ping') ping() { return 'pong'; }
  }
  const interceptors = changes.map((change): NestInterceptor => ({
    intercept: (host, next) => (host.getHandler().name === 'ping' ? next.handle() : change(next.handle())),
  }));
  return serve([Handlers], { configure: (app) => app.useGlobalInterceptors(...interceptors) });
}

const upTo = (count: number) => Array.from({ length: count }, (_, n) => n);
const delayed: Change = (items) => items.pipe(rx.concatMap((item) => nextTurn(item)));

describe('an interceptor that ends the call', () => {
  test.each<[string, Change]>([
    ['a timeout', rx.timeout(5)],
    ['takeUntil', rx.takeUntil(rx.timer(5))],
  ])('by %s aborts the signal that a generator waits on', async (_name, change) => {
    const cleaned = deferred();
    const { client } = await start(async function* (context) {
      try {
        yield await new Promise(
          (_, reject) => (context.getSignal().onabort = () => reject(context.getSignal().reason)),
        );
      } finally {
        cleaned.resolve();
      }
    }, change);
    await all(client.stream('route')).catch(() => undefined);
    await expect(cleaned.promise).resolves.toBeUndefined();
  });

  test('leaves the signal of a handler that has returned alone', async () => {
    let signal!: AbortSignal;
    const { client } = await start((context) => void (signal = context.getSignal()), delayed);
    await all(client.request('route'));
    await all(client.request('ping'));
    expect(signal.aborted).toBe(false);
  });
});

describe('an interceptor that shares a run among calls', () => {
  function sharing(operator: Change): Change {
    let shared: rx.Observable<unknown> | undefined;
    return (items) => (shared ??= items.pipe(operator));
  }

  test.each(['generator', 'Observable'])(
    'keeps its %s going when the first caller leaves, and not after the last',
    async (form) => {
      const ticks = new rx.Subject<number>();
      let isCleaned = false;
      async function* generate() {
        try {
          for (;;) yield await rx.firstValueFrom(ticks);
        } finally {
          isCleaned = true;
        }
      }
      const handle = () => (form === 'generator' ? generate() : ticks.pipe(rx.finalize(() => (isCleaned = true))));
      const { client } = await start(handle, sharing(rx.shareReplay()));
      const seen: unknown[] = [];
      const first = client.stream('route').subscribe();
      await until(() => ticks.observed);
      const second = client.stream('route').subscribe((n) => seen.push(n));
      await all(client.request('ping'));
      first.unsubscribe();
      await all(client.request('ping'));
      for (const n of [1, 2, 3]) {
        await until(() => ticks.observed);
        ticks.next(n);
      }
      await until(() => seen.length === 3);
      second.unsubscribe();
      await all(client.request('ping'));
      ticks.next(4);
      await until(() => isCleaned);
      expect(seen).toEqual([1, 2, 3]);
    },
  );

  test("does not make one caller wait for another's slowness", async () => {
    const { client } = await start(function* () { yield* upTo(50); }, sharing(rx.shareReplay())); // prettier-ignore
    const stalled = client.stream('route', undefined, { prefetch: 1 })[Symbol.asyncIterator]();
    await stalled.next();
    expect(await all(client.stream('route'))).toEqual(upTo(50));
    await stalled.return!();
  });

  test("gives a cached value its record's metadata again", async () => {
    const handle = () => new RSocketRecord({ id: 1 }, { metadata: { etag: 'a' } });
    const { client } = await start(
      handle,
      rx.map((value) => ({ ...(value as object) })),
      sharing(rx.shareReplay()),
    );
    const call = () => all(client.request('route').withMetadata());
    expect([...(await call()), ...(await call())]).toEqual(Array(2).fill({ data: { id: 1 }, metadata: { etag: 'a' } }));
  });
});

test("under request-response, a generator's cleanup that fails fails the chain", async () => {
  const seen: string[] = [];
  const flush = () => nextTurn().then(() => Promise.reject(new RpcException('Not flushed')));
  const { client } = await start(
    async function* () {
      try {
        yield 1;
      } finally {
        await flush();
      }
    },
    rx.tap({ complete: () => seen.push('commit'), error: () => seen.push('rollback') }),
  );
  expect([(await failureOf(client.request('route'))).message, ...seen]).toEqual(['Not flushed', 'rollback']);
});

test.each<[string, Change, unknown[]]>([
  ['delays', delayed, ['0', '1', '2', '3']],
  ['drops', rx.filter((n) => n !== 0), ['1', '2', '3']],
])('setReplyMetadata goes with its own item behind an interceptor that %s', async (_name, change, cursors) => {
  const { client } = await start(function* (context) {
    for (const cursor of upTo(4)) yield (context.setReplyMetadata({ cursor }), cursor);
  }, change);
  expect((await all(client.stream('route').withMetadata())).map(({ metadata }) => metadata.cursor)).toEqual(cursors);
});

test('an interceptor may collect all items of a generator', async () => {
  const { client } = await start(function* () { yield* upTo(3100); }, rx.toArray()); // prettier-ignore
  expect(await all(client.request('route'))).toEqual([upTo(3100)]);
});

test("operators on a channel's piped items keep the interceptor's async context under backpressure", async () => {
  const storage = new AsyncLocalStorage<string>();
  const inStore: Change = (items) =>
    new rx.Observable((subscriber) => storage.run('mine', () => items.subscribe(subscriber)));
  // prettier-ignore
  @RSocketController()
  class Handlers {
    @ChannelPattern('channel') channel(@Payload({ transform: (n: unknown) => n }) input: Inbound<number>) { return input.pipe(rx.map(() => storage.getStore())); }
  }
  const intercept: NestInterceptor['intercept'] = (_, next) => inStore(rx.defer(() => next.handle()));
  const { client } = await serve([Handlers], { configure: (app) => app.useGlobalInterceptors({ intercept }) });
  expect(await all(client.channel('channel', upTo(100), { prefetch: 2 }))).toEqual(Array(100).fill('mine'));
});

describe.each<[string, Change[]]>([
  ['without interceptors', []],
  ['behind an interceptor', [delayed]],
])('%s', (_name, changes) => {
  const chunks = () => Readable.from([Buffer.from('a'), Buffer.from('b')]);

  test.each([
    ['stream', chunks],
    ['StreamableFile', () => new StreamableFile(chunks())],
  ])('a %s in a record is sent as its chunks, the first with the metadata', async (_form, open) => {
    const { client } = await start(() => new RSocketRecord(open(), { metadata: { name: 'a.txt' } }), ...changes);
    const items = await all(client.stream<Buffer>('route').withMetadata());
    expect(items.map(({ data, metadata }) => [`${data}`, metadata.name])).toEqual([
      ['a', 'a.txt'],
      ['b', undefined],
    ]);
  });

  test('a stream as an item fails the call, and is released', async () => {
    const file = () => createReadStream('/no such file');
    let opened!: Readable;
    const { client } = await start(function* () { yield (opened = file()); }, ...changes); // prettier-ignore
    expect((await failureOf(client.stream('route'))).message).toContain('An item must not be a stream');
    expect(opened.destroyed).toBe(true);
  });
});

describe.each([
  ['throws', () => { throw new RpcException('Mapped'); }], // prettier-ignore
  ['is async', async () => rx.throwError(() => ({ message: 'Mapped' }))],
])('a filter that %s', (_name, filter) => {
  const fail = () => { throw new Error('secret'); }; // prettier-ignore
  test.each<[string, Handle]>([
    ['a plain handler', fail],
    ['a generator', function* () { yield fail(); }], // prettier-ignore
    ['an Observable', () => rx.defer(fail)],
  ])('has the same effect on %s', async (_form, handle) => {
    // prettier-ignore
    @RSocketController()
    class Handlers {
      @MessagePattern('route') route() { return handle(undefined!); }
    }
    const { client } = await serve([Handlers], { configure: (app) => app.useGlobalFilters({ catch: filter }) });
    expect((await failureOf(client.stream('route'))).message).toBe('Mapped');
  });
});
