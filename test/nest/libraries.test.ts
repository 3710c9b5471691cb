import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { type ExecutionContext, Injectable, SerializeOptions, UseGuards } from '@nestjs/common';
import { StandardSchemaSerializerInterceptor, StandardSchemaValidationPipe } from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import { MessagePattern, Payload } from '@nestjs/microservices';
import type { ClsService } from 'nestjs-cls';
import { LoggerModule, PinoLogger } from 'nestjs-pino';
import { ChannelPattern, ConnectPattern, Inbound, type RSocketContext, RSocketController } from 'nestjs-rsocket';
import { Subject } from 'rxjs';
import { z } from 'zod';
import { clientFor, serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

await import('../support/nest-for-commonjs.js');
const { ClsGuard, ClsModule, ClsServiceManager } = await import('nestjs-cls');
const { ThrottlerGuard, ThrottlerModule } = await import('@nestjs/throttler');

const rsocket = (context: ExecutionContext) => context.switchToRpc().getContext<RSocketContext>();
const by = (user: string) => ({ metadata: { user } });

describe.each(['guard', 'interceptor'])("nestjs-cls's %s", (enhancer) => {
  const cls = ClsServiceManager.getClsService();
  const who = () => cls.get('user') ?? 'nobody';

  async function start() {
    const left: unknown[] = [];
    const news = new Subject();
    // prettier-ignore
    @RSocketController()
    class Users {
      @MessagePattern('who') who() { return who(); }
      @MessagePattern('news') news() { return news; }
      @MessagePattern('endless') async *endless() { try { for (;;) yield who(); } finally { left.push(who()); } }
      @ChannelPattern('each') async *each(@Payload() items: Inbound<unknown>) { for await (const _ of items) yield who(); }
    }
    const setup = (cls: ClsService, context: ExecutionContext) => cls.set('user', rsocket(context).getMetadata().user);
    const imports = [ClsModule.forRoot({ [enhancer]: { mount: true, setup } })];
    return { left, news, ...(await serve({ imports, controllers: [Users] })) };
  }

  test('gives each call on a connection its own store', async () => {
    const { client } = await start();
    const calls = [
      client.request('who', 0, by('alice')),
      client.request('who'),
      client.channel('each', [1, 2, 3], by('bob')),
    ];
    expect(await Promise.all(calls.map(all))).toEqual([['alice'], ['nobody'], ['bob', 'bob', 'bob']]);
  });

  test('holds for a generator, and for its finally block when the caller cancels', async () => {
    const { client, left } = await start();
    const users: unknown[] = [];
    for await (const user of client.stream('endless', 0, { ...by('alice'), prefetch: 1 })) {
      await all(client.request('who', 0, by('bob')));
      if (users.push(user) === 4) break;
    }
    await until(() => left.length > 0, 5000);
    expect([users, left]).toEqual([Array(4).fill('alice'), ['alice']]);
  });

  test('lets a cancelled call unsubscribe from its Observable', async () => {
    const { client, news } = await start();
    const subscription = client.stream('news').subscribe();
    await until(() => news.observed);
    subscription.unsubscribe();
    await until(() => !news.observed, 5000);
  });
});

test("nestjs-cls's guard on one handler leaves nothing for the next call to another", async () => {
  const cls = ClsServiceManager.getClsService();
  // prettier-ignore
  @RSocketController()
  class Users {
    @MessagePattern('private') @UseGuards(new ClsGuard({ setup: () => cls.set('user', 'alice') }))
    own() { return cls.get('user'); }
    @MessagePattern('public') open() { return cls.get('user') ?? 'nobody'; }
  }
  const { client } = await serve({ imports: [ClsModule.forRoot()], controllers: [Users] });
  expect(await all(client.request('private'))).toEqual(['alice']);
  expect(await all(client.request('public'))).toEqual(['nobody']);
});

describe('nestjs-pino', () => {
  // It keeps one root logger for the process.
  const lines: { msg: string; reqId?: number; rpc?: { pattern: string }; user?: string; err?: Error }[] = [];
  const stream = { write: (line: string) => void lines.push(JSON.parse(line)) };
  const linesOf = (pattern: string) => lines.filter(({ rpc }) => rpc?.pattern === pattern);

  // prettier-ignore
  @RSocketController('posts')
  class Posts {
    constructor(private readonly logger: PinoLogger) {}
    @ConnectPattern() login() {}
    @MessagePattern('find') find() { return 1; }
    @MessagePattern('broken') async *broken() { yield 1; throw new Error('Cursor lost'); }
    @ChannelPattern('import') async *import(@Payload() users: Inbound<string>) {
      for await (const user of users) {
        this.logger.assign({ user });
        yield await nextTurn(user);
        this.logger.info('imported');
      }
    }
  }

  function start() {
    lines.length = 0;
    return serve({
      imports: [LoggerModule.forRoot({ pinoHttp: { stream }, microservice: true })],
      controllers: [Posts],
    });
  }

  test('logs the end of a login, a request and a stream that fails, each with its route', async () => {
    const { client } = await start();
    await all(client.request('posts.find'));
    await failureOf(client.stream('posts.broken'));
    expect(lines).toMatchObject([
      { msg: 'message completed', rpc: { pattern: '**', transport: 'rsocket' } },
      { msg: 'message completed', rpc: { pattern: 'posts.find' } },
      { msg: 'message errored', rpc: { pattern: 'posts.broken' }, err: { message: 'Cursor lost' } },
    ]);
  });

  test("gives a generator's lines the id and fields of their own call", async () => {
    const { client } = await start();
    await Promise.all(['alice', 'bob'].map((user) => all(client.channel('posts.import', [user]))));
    const imported = linesOf('posts.import').filter(({ msg }) => msg === 'imported');
    expect(imported.map(({ user }) => user).sort()).toEqual(['alice', 'bob']);
    for (const { reqId } of imported)
      expect(lines.filter((line) => line.reqId === reqId).map(({ msg }) => msg)).toEqual([
        'imported',
        'message completed',
      ]);
  });
});

describe('@nestjs/throttler', () => {
  @Injectable()
  class RSocketThrottlerGuard extends ThrottlerGuard {
    protected override getRequestResponse(context: ExecutionContext) {
      if (context.getType() !== 'rpc') return super.getRequestResponse(context);
      return { req: { ip: rsocket(context).getPeer().remoteAddress, headers: {} }, res: {} };
    }
  }
  // prettier-ignore
  @RSocketController()
  class Posts {
    @MessagePattern('find') find() { return 1; }
    @ChannelPattern('import') import(@Payload() items: Inbound<number>) { return items; }
  }
  const start = () =>
    serve({
      imports: [ThrottlerModule.forRoot([{ ttl: 60_000, limit: 2 }])],
      controllers: [Posts],
      providers: [{ provide: APP_GUARD, useClass: RSocketThrottlerGuard }],
    });

  test("refuses an address's calls over the limit with 429, also on a new connection", async () => {
    const { client, url } = await start();
    for (let call = 0; call < 2; call++) expect(await all(client.request('find'))).toEqual([1]);
    expect(await failureOf(client.request('find'))).toMatchObject({ statusCode: 429 });
    expect(await failureOf(clientFor(url).request('find'))).toMatchObject({ statusCode: 429 });
  });

  test('counts a channel once, whatever its length', async () => {
    const { client } = await start();
    for (let call = 0; call < 2; call++) expect(await all(client.channel('import', [1, 2, 3]))).toEqual([1, 2, 3]);
    expect(await failureOf(client.channel('import', [1]))).toMatchObject({ statusCode: 429 });
  });
});

describe('zod', () => {
  const NewPost = z.object({ title: z.string().trim().min(1) });
  const Post = z.object({ id: z.number(), title: z.string() });
  type NewPost = z.infer<typeof NewPost>;

  // prettier-ignore
  @RSocketController()
  @SerializeOptions({ schema: Post })
  class Posts {
    @MessagePattern('create') create(@Payload({ schema: NewPost }) post: NewPost) { return { ...post, id: 1, secret: 1 }; }
    @ChannelPattern('import') async *import(@Payload({ schema: NewPost }) posts: Inbound<NewPost>) {
      for await (const post of posts) yield this.create(post);
    }
  }
  const providers = [
    { provide: APP_PIPE, useClass: StandardSchemaValidationPipe },
    { provide: APP_INTERCEPTOR, useClass: StandardSchemaSerializerInterceptor },
  ];

  test.each(['create', 'import'])('checks and shapes what the route %p takes and gives', async (route) => {
    const { client } = await serve({ controllers: [Posts], providers });
    const call = (post: object) => (route === 'create' ? client.request(route, post) : client.channel(route, [post]));
    expect(await all(call({ title: ' Hello ' }))).toEqual([{ id: 1, title: 'Hello' }]);
    expect(await failureOf(call({ title: ' ' }))).toMatchObject({
      statusCode: 400,
      message: expect.stringMatching(/^title: /),
    });
  });
});
