import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import {
  type CallHandler,
  Catch,
  Controller,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  ParseIntPipe,
  Scope,
  UseGuards,
  ValidationPipe,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import {
  CONTEXT,
  EventPattern,
  MessagePattern,
  Payload,
  type RequestContext,
  RpcException,
} from '@nestjs/microservices';
import { IsInt } from 'class-validator';
import {
  Auth,
  ChannelPattern,
  type ClientRSocket,
  ConnectPattern,
  EachItemPipe,
  Inbound,
  Metadata,
  PushPattern,
  RouteParam,
  RSocketContext,
  RSocketController,
  RSocketRecordBuilder,
} from 'nestjs-rsocket';
import { concatMap, map, mergeMap, Observable, of, range, throwError } from 'rxjs';
import { serve } from '../support/nest.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';

const contextOf = (host: ExecutionContext) => host.switchToRpc().getContext<RSocketContext>();
const through = (change: (items: Observable<number>) => Observable<unknown>): NestInterceptor => ({
  intercept: (_, next) => change(next.handle()),
});

describe.each([
  ['@Controller', Controller],
  ['@RSocketController', RSocketController],
])('in an %s', (_name, Decorator) => {
  const triggers: [string, (client: ClientRSocket) => Observable<unknown> | Promise<unknown>][] = [
    ['setup', (client) => client.connect()],
    ['fire-and-forget', (client) => client.emit('event', 1)],
    ['request-response', (client) => client.request('message', 1)],
    ['request-stream', (client) => client.stream('message', 1)],
    ['request-channel', (client) => client.channel('channel', [1])],
    ['metadata-push', (client) => client.pushMetadata({ a: 1 })],
  ];

  test.each(triggers)('every enhancer and a request-scoped provider take part in a %s', async (trigger, call) => {
    const steps: string[] = [];

    @Injectable({ scope: Scope.REQUEST })
    class Everything {
      readonly trigger: string;

      constructor(@Inject(CONTEXT) request: RequestContext<unknown, RSocketContext>) {
        this.trigger = request.getContext().getInteraction();
      }

      note(step: string) {
        return this.trigger === trigger && steps.push(step);
      }

      handle() {
        if (this.note('handler')) throw new RangeError('Thrown');
      }
    }
    @Catch()
    class Filter {
      catch(error: Error) {
        steps.push('filter');
        return throwError(() => ({ message: `Filtered: ${error.message}` }));
      }
    }
    // prettier-ignore
    @Decorator()
    class Handlers {
      constructor(private readonly scoped: Everything) {}
      @ConnectPattern() connect(@Payload() _: unknown) { this.scoped.handle(); }
      @EventPattern('event') event(@Payload() _: unknown) { this.scoped.handle(); }
      @MessagePattern('message') message(@Payload() _: unknown) { this.scoped.handle(); }
      @ChannelPattern('channel') channel(@Payload() _: unknown) { this.scoped.handle(); }
      @PushPattern() push(@Payload() _: unknown) { this.scoped.handle(); }
    }
    const global = (provide: string, make: (scoped: Everything) => object) => ({
      provide,
      useFactory: make,
      inject: [Everything],
      scope: Scope.REQUEST,
    });
    const providers = [
      Everything,
      global(APP_GUARD, (scoped) => ({ canActivate: async () => (scoped.note('guard'), true) })),
      global(APP_INTERCEPTOR, (scoped) => through((items) => (scoped.note('interceptor'), items))),
      global(APP_PIPE, (scoped) => ({ transform: (value: unknown) => (scoped.note('pipe'), value) })),
      { provide: APP_FILTER, useClass: Filter },
    ];
    const { client } = await serve({ controllers: [Handlers], providers }, { client: { reconnect: false } });
    const outcome = call(client);
    if (/setup|request/.test(trigger)) expect((await failureOf(outcome)).message).toContain('Filtered: Thrown');
    await until(() => steps.includes('filter'));
    expect(steps).toEqual(['guard', 'interceptor', 'pipe', 'handler', 'filter']);
  });

  test("a channel's items are all kept while an async guard runs", async () => {
    const [entered, verdict] = [deferred(), deferred<boolean>()];
    // prettier-ignore
    @Decorator()
    class Handlers {
      @UseGuards({ canActivate: () => (entered.resolve(), verdict.promise) })
      @ChannelPattern('echo') echo(items: Inbound<number>) { return items; }
      @MessagePattern('ping') ping() { return 'pong'; }
    }
    const { client } = await serve([Handlers]);
    const replies = all(client.channel('echo', range(0, 200)));
    await entered.promise;
    expect(await all(client.send('ping', 1))).toEqual(['pong']);
    verdict.resolve(true);
    expect(await replies).toEqual(await all(range(0, 200)));
  });

  test('a generator that passes an interceptor still gives its items, however it was returned', async () => {
    async function* three() {
      yield* [1, 2, 3];
    }
    // prettier-ignore
    @Decorator()
    class Handlers {
      @MessagePattern('own') async *own() { yield* three(); }
      @MessagePattern('sync') *sync() { yield* [1, 2, 3]; }
      @MessagePattern('undeclared') undeclared() { return three(); }
      @MessagePattern('promised') async promised() { return three(); }
      @ChannelPattern('channel') async *channel(items: Inbound<number>) { yield* items; }
      @MessagePattern('two') two() { return of(three(), three()); }
    }
    const { client } = await serve([Handlers], {
      configure: (app) => app.useGlobalInterceptors(through((all) => all)),
    });
    for (const route of ['own', 'sync', 'undeclared', 'promised']) {
      expect([route, await all(client.stream(route)), await all(client.request(route))]).toEqual([
        route,
        [1, 2, 3],
        [1],
      ]);
    }
    expect(await all(client.channel('channel', [1, 2, 3]))).toEqual([1, 2, 3]);
    expect((await failureOf(client.stream('two'))).message).toMatch(/"two".*iterable must be/);
  });

  test('100 concurrent calls keep their own token and trace id everywhere', async () => {
    const everyone = deferred();
    let arrived = 0;
    const seen = new WeakMap<object, unknown>();
    const canActivate = async (host: ExecutionContext) => {
      if (++arrived === 100) everyone.resolve();
      await everyone.promise;
      return !!seen.set(contextOf(host), contextOf(host).getAuth());
    };
    @Decorator({ scope: Scope.REQUEST })
    class Handlers {
      constructor(@Inject(CONTEXT) private readonly request: RequestContext<unknown, RSocketContext>) {}

      @MessagePattern('who.{n}')
      @UseGuards({ canActivate })
      who(@RouteParam('n', ParseIntPipe) n: number, @Auth() auth: unknown, @Metadata() metadata: object) {
        const context = this.request.getContext();
        return { n, auth, metadata, guard: seen.get(context), provider: context.getMetadata().trace };
      }
    }
    const setup = { auth: { type: 'bearer', token: 'default' }, metadata: { app: 'shop', trace: 'none' } } as const;
    const { client } = await serve([Handlers], { client: { setup } });
    const calls = Array.from({ length: 100 }, async (_, n) => {
      const auth = n % 2 ? ({ type: 'bearer', token: `token-${n}` } as const) : setup.auth;
      const record = new RSocketRecordBuilder({}).setParams({ n }).setMetadata({ trace: `t${n}` });
      expect(await all(client.send('who.{n}', (n % 2 ? record.setAuth(auth) : record).build()))).toEqual([
        { n, auth, metadata: { app: 'shop', trace: `t${n}` }, guard: auth, provider: `t${n}` },
      ]);
    });
    await Promise.all(calls);
  });
});

describe("a generator's items", () => {
  const storage = new AsyncLocalStorage<string>();
  // prettier-ignore
  @RSocketController()
  class Handlers {
    @MessagePattern('count') async *count() { for (let n = 0; n < 100; n++) yield n; }
    @MessagePattern('declared') declared(): AsyncIterable<number> { return this.count(); }
    @MessagePattern('fails') async *fails() { yield 1; throw new Error('secret'); }
    @MessagePattern('store') async *store() { for (let n = 0; n < 5; n++) yield storage.getStore(); }
  }
  const start = (interceptor: NestInterceptor) =>
    serve([Handlers], { configure: (app) => app.useGlobalInterceptors(interceptor) });

  test.each(['count', 'declared'])('pass an async interceptor one by one (%s)', async (route) => {
    const { client } = await start(through((items) => items.pipe(concatMap((n) => nextTurn({ n })))));
    expect(await all(client.stream(route))).toEqual(await all(range(0, 100).pipe(map((n) => ({ n })))));
  });

  test('may be dropped or multiplied by an interceptor, on a credit of one', async () => {
    const { client } = await start(through((items) => items.pipe(mergeMap((n) => (n % 10 ? [n, n] : [])))));
    const expected = await all(range(0, 100).pipe(mergeMap((n) => (n % 10 ? [n, n] : []))));
    expect(await all(client.stream('count', undefined, { prefetch: 1 }))).toEqual(expected);
  });

  test('are followed by an error that filters see', async () => {
    const { client } = await serve([Handlers], {
      configure: (app) => app.useGlobalFilters({ catch: (error: Error) => of(`caught ${error.message}`) }),
    });
    expect(await all(client.stream('fails'))).toEqual([1, 'caught secret']);
  });

  test("are made in the interceptor's async context, also after a pause", async () => {
    const intercept = (_: ExecutionContext, next: CallHandler) =>
      new Observable((subscriber) => storage.run('mine', () => next.handle().subscribe(subscriber)));
    const { client } = await start({ intercept });
    expect(await all(client.stream('store', undefined, { prefetch: 1 }))).toEqual(Array(5).fill('mine'));
  });
});

describe('EachItemPipe', () => {
  class Point {
    @IsInt() x!: number;
  }
  const notNegative = { transform: (n: number) => (n < 0 ? Promise.reject(new RpcException('Negative')) : n) };

  @RSocketController()
  class Handlers {
    @ChannelPattern('pulled')
    async *pulled(@Payload(new EachItemPipe(Point)) points: Inbound<Point>) {
      for await (const point of points) yield point instanceof Point && point.x;
    }

    @ChannelPattern('pushed')
    pushed(@Payload(new EachItemPipe(Point)) points: Inbound<Point>) {
      return points.pipe(map((point) => point instanceof Point && point.x));
    }

    @ChannelPattern('numbers')
    numbers(@Payload(new EachItemPipe(Number, new ParseIntPipe(), notNegative)) numbers: Inbound<number>) {
      return numbers;
    }
  }
  const configure = (app: { useGlobalPipes(pipe: ValidationPipe): unknown }) =>
    app.useGlobalPipes(new ValidationPipe({ transform: true, whitelist: true }));

  test.each(['pulled', 'pushed'])('validates in order, and a bad item ends the channel (%s)', async (route) => {
    const { client } = await serve([Handlers], { configure });
    const seen: unknown[] = [];
    const replies = client.channel(route, [{ x: 1 }, { x: 2 }, { x: 'three' }, { x: 4 }]);
    const error = await failureOf(replies.forEach((reply) => seen.push(reply)));
    expect(seen).toEqual([1, 2]);
    expect(error).toMatchObject({ statusCode: 400, message: 'x must be an integer number' });
    expect(await all(client.channel(route, range(0, 200).pipe(map((x) => ({ x })))))).toEqual(await all(range(0, 200)));
  });

  test('runs the pipes that it is given', async () => {
    const { client } = await serve([Handlers]);
    expect(await all(client.channel('numbers', ['1', '2']))).toEqual([1, 2]);
    expect((await failureOf(client.channel('numbers', ['-1']))).message).toBe('Negative');
  });
});
