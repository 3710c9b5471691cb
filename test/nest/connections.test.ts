import { inspect } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import {
  type CallHandler,
  Controller,
  type ExecutionContext,
  Injectable,
  UnauthorizedException,
  UseGuards,
  UseInterceptors,
  ValidationPipe,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import { IsString } from 'class-validator';
import {
  Auth,
  ChannelPattern,
  type ClientRSocket,
  ConnectPattern,
  type Credentials,
  ErrorCode,
  Inbound,
  Metadata,
  Peer,
  PushPattern,
  RouteParam,
  RSocketContext,
  RSocketController,
  RSocketPeer,
} from 'nestjs-rsocket';
import { catchError, firstValueFrom, map, of } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, moduleOf, serve } from '../support/nest.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';

const auth = { type: 'simple', username: 'ada', password: 'hunter2' } as const;
let seen: unknown[];

class Device {
  @IsString() name!: string;
}

@RSocketController()
class Login {
  @ConnectPattern('login.{app}')
  @UseGuards({ canActivate: (host: ExecutionContext) => host.switchToRpc().getContext().getParams().app !== 'banned' })
  async login(
    @Payload(new ValidationPipe({ transform: true })) device: Device,
    @RouteParam('app') app: string,
    @Metadata('tenant') tenant: string,
    @Auth() credentials: Credentials | undefined,
    @Peer() peer: RSocketPeer,
  ) {
    if (app === 'broken') throw new Error('secret');
    if (!credentials) throw new UnauthorizedException('Log in first');
    peer.data.user = { device: device instanceof Device && device.name, app, tenant, credentials };
  }

  @MessagePattern('me')
  me(@Peer() peer: RSocketPeer) {
    seen.push('me');
    return peer.data.user;
  }
}

describe('@ConnectPattern', () => {
  const good = { route: 'login.shop', data: { name: 'phone' }, metadata: { tenant: 'acme' }, auth };

  test.each([undefined, 'other'] as const)('gets all of SETUP (peerKind %s)', async (peerKind) => {
    seen = [];
    const { client } = await serve([Login], { client: { setup: good, peerKind } });
    expect(await all(client.request('me'))).toEqual([
      { device: 'phone', app: 'shop', tenant: 'acme', credentials: auth },
    ]);
    expect((await failureOf(client.request('login.shop'))).message).toMatch(/No handler matches/);
  });

  const refusals = [
    [{ auth: undefined }, 'Log in first'],
    [{ route: 'login.banned' }, 'Forbidden resource'],
    [{ data: { name: 1 } }, 'name must be a string'],
    [{ route: 'login.broken' }, 'Internal server error'],
    [{ route: 'me' }, 'No connect handler matches the route "me".'],
    [{ route: undefined }, 'No connect handler matches a SETUP without a route.'],
  ] as const;

  test.each(refusals)('refuses %j with the reason, and no request reaches a handler', async (change, message) => {
    seen = [];
    const setup = { ...good, ...change };
    const { client, url, server } = await serve([Login], { client: { setup, reconnect: false } });
    const refusal = { errorCode: ErrorCode.REJECTED_SETUP, message };
    expect(await failureOf(client.connect())).toMatchObject(refusal);
    // This client sends its request right behind SETUP.
    const eager = clientFor(url, { setup, reconnect: false, peerKind: 'nestjs-rsocket' });
    expect(await failureOf(eager.request('me'))).toMatchObject(refusal);
    expect([seen, server.peers.size]).toEqual([[], 0]);
  });

  test.each([
    ['a filter', { catch: () => of({ ok: false }) }],
    ['a filter', { catch: () => ({ ok: false }) }],
    [
      'an interceptor',
      { intercept: (_: unknown, next: CallHandler) => next.handle().pipe(catchError(() => of('fallback'))) },
    ],
  ])('stays refused when %s turns errors into replies', async (_name, enhancer) => {
    seen = [];
    const { url } = await serve([Login], {
      configure: (app) => ('catch' in enhancer ? app.useGlobalFilters(enhancer) : app.useGlobalInterceptors(enhancer)),
    });
    for (const [change] of refusals) {
      const client = clientFor(url, { setup: { ...good, ...change }, reconnect: false });
      expect(await failureOf(client.request('me'))).toMatchObject({ errorCode: ErrorCode.REJECTED_SETUP });
    }
    expect(seen).toEqual([]);
    expect(await all(clientFor(url, { setup: good }).request('me'))).toHaveLength(1);
  });

  test('may await the answer of the client, whose requests wait meanwhile', async () => {
    const [asked, answer] = [deferred(), deferred<string>()];
    // prettier-ignore
    @Controller()
    class Challenge {
      @ConnectPattern() async connect(@Peer() peer: RSocketPeer) {
        peer.data.answer = await firstValueFrom(peer.request('challenge', 'nonce'));
      }
      @MessagePattern('answer') answer(@Peer() peer: RSocketPeer) { return peer.data.answer; }
    }
    const handlers = { challenge: async (nonce: string) => (asked.resolve(), `${nonce} ${await answer.promise}`) };
    const { client, server } = await serve([Challenge], { client: { handlers, peerKind: 'nestjs-rsocket' } });
    const reply = all(client.request('answer'));
    await asked.promise;
    expect(server.peers.size).toBe(0);
    answer.resolve('signed');
    expect(await reply).toEqual(['nonce signed']);
  });
});

test('a push reaches the handler of its route, in both directions', async () => {
  seen = [];
  // prettier-ignore
  @RSocketController('config')
  class Pushes {
    @PushPattern('{key}') keyed(@Payload() values: object, @RouteParam('key') key: string, @Peer() peer: RSocketPeer) {
      peer.pushMetadata({ ...values, key }, { route: 'ack' });
    }
    @PushPattern() any(@Payload() values: object, @Ctx() context: RSocketContext) {
      seen.push([context.getRoute(), { ...values }]);
    }
  }
  const handlers = { ack: { kind: 'push', handle: (values: object) => seen.push({ ...values }) } } as const;
  const { client } = await serve([Pushes], { client: { handlers } });
  client.pushMetadata({ a: '1' });
  client.pushMetadata({ b: '2' }, { route: 'config.{key}', params: { key: 'x.y' } });
  await until(() => seen.length === 2);
  expect(seen).toEqual([['', { a: '1' }], { b: '2', key: 'x.y' }]);
  expect((await failureOf(client.request('config.x'))).errorCode).toBe(ErrorCode.INVALID);
});

describe('peers', () => {
  test('are listed as they come and go, which is enough for a broadcast', async () => {
    const { server, url } = await serve([]);
    const [events, news]: unknown[][] = [[], []];
    server.on('connect', (peer) => events.push(`+${peer.setup.data}`));
    server.on('disconnect', (peer, cause) => events.push(`-${peer.setup.data} ${cause.name}`));
    const [a, b] = ['a', 'b'].map((data) =>
      clientFor(url, { setup: { data, auth }, reconnect: false, handlers: { news: (text) => news.push(data + text) } }),
    );
    await a.connect();
    await b.connect();
    for (const peer of server.peers) peer.emit('news', '!');
    await until(() => news.length === 2);
    expect(news.sort()).toEqual(['a!', 'b!']);

    const [first, second] = server.peers;
    expect(first).toMatchObject({ id: expect.stringMatching(/^[0-9a-f]{32}$/), remoteAddress: '127.0.0.1' });
    expect(first.id).not.toBe(second.id);
    expect(first.setup.auth).toEqual(auth);
    expect(inspect([first, first.setup], { depth: 9 }) + JSON.stringify([first, first.setup])).not.toContain('hunter2');
    await a.close();
    await first.closed;
    await second.close();
    expect([events, server.peers.size]).toEqual([['+a', '+b', '-a RSocketException', '-b RSocketException'], 0]);
    expect((await failureOf(second.request('news'))).errorCode).toBe(ErrorCode.CONNECTION_CLOSE);
  });

  test('are called with all four interactions, and answer from decorated controllers', async () => {
    seen = [];
    @Injectable()
    class Clock {
      readonly zone = 'UTC';
    }
    // prettier-ignore
    @RSocketController('client')
    class Responders {
      constructor(private readonly clock: Clock) {}
      @MessagePattern('zone') zone(@Auth() credentials: unknown) { return { zone: this.clock.zone, credentials }; }
      @UseInterceptors({ intercept: (_, next) => next.handle().pipe(map((n) => n * 10)) })
      @MessagePattern('count') async *count() { yield* [1, 2]; }
      @EventPattern('note') note(text: string) { seen.push(text); }
      @ChannelPattern('echo') echo(items: Inbound<unknown>) { return items; }
      @UseGuards({ canActivate: () => false }) @MessagePattern('guarded') guarded() {}
      @MessagePattern('fails') fails() { throw new RpcException({ code: 7 }); }
    }
    const { server, client } = await serve([], { client: { setup: { auth } } });
    const respond = async (to: ClientRSocket) => {
      const module = moduleOf({ controllers: [Responders], providers: [Clock] });
      const app = await NestFactory.createMicroservice(module, { strategy: to.responder(), logger: false });
      afterTest(() => app.close());
      await app.listen();
      return app;
    };
    const app = await respond(client);
    const [peer] = server.peers;
    peer.emit('client.note', '123');
    expect(await all(peer.request('client.zone'))).toEqual([{ zone: 'UTC' }]);
    expect(await all(peer.stream('client.count'))).toEqual([10, 20]);
    expect(await all(peer.channel('client.echo', ['a', 1]))).toEqual(['a', 1]);
    expect((await failureOf(peer.request('client.guarded'))).message).toBe('Forbidden resource');
    expect(await failureOf(peer.request('client.fails'))).toMatchObject({ code: 7, remote: true });
    expect(seen).toEqual(['123']);
    await expect(respond(client)).rejects.toThrow('This client already has handlers.');
    expect(await all(peer.request('client.zone'))).toHaveLength(1);
    await app.close();
    await until(() => server.peers.size === 0);
  });
});
