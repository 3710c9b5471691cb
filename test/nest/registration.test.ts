import type { AddressInfo, Server as NetServer } from 'node:net';
import { describe, expect, test } from '@jest/globals';
import {
  ClassSerializerInterceptor,
  Controller,
  type ExecutionContext,
  Get,
  NotFoundException,
  Scope,
  type Type,
  UseInterceptors,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientTCP, MessagePattern, Server, Transport } from '@nestjs/microservices';
import { Exclude } from 'class-transformer';
import { ChannelPattern, ConnectPattern, PushPattern, RSocketController, ServerRSocket } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { clientFor, moduleOf, serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

// prettier-ignore
@RSocketController('posts')
class Posts {
  @ConnectPattern() login() {}
  @PushPattern('locale') locale() {}
  @ChannelPattern('import') import() { return 'imported'; }
  @MessagePattern('find') find() { return 'found'; }
}

async function start(controllers: Type[], options: object) {
  const app = await NestFactory.createMicroservice(moduleOf(controllers), { ...options, logger: false });
  afterTest(() => app.close());
  await app.listen();
  return app;
}

test("loggers find a channel's, a connect handler's and a push handler's route in Nest's metadata", async () => {
  const patterns: unknown[] = [];
  const canActivate = (context: ExecutionContext) =>
    patterns.push(...Reflect.getMetadata('microservices:pattern', context.getHandler())) > 0;
  const { client } = await serve([Posts], { configure: (app) => app.useGlobalGuards({ canActivate }) });
  await all(client.channel('posts.import', [1]));
  client.pushMetadata({}, { route: 'posts.locale' });
  await until(() => patterns.length === 3);
  expect(patterns).toEqual(['**', 'posts.import', 'posts.locale']);
});

test('a strategy without a transportId is given no channel, connect or push handler', async () => {
  // prettier-ignore
  class Custom extends Server {
    listen(callback: () => void) { callback(); }
    close() {}
    on() {}
    unwrap<T>() { return undefined as T; }
  }
  const strategy = new Custom();
  await start([Posts], { strategy });
  expect([...strategy.getHandlers().keys()]).toEqual(['posts.find']);
});

test("Nest's TCP transport serves an @RSocketController's items, serialized, and its HttpExceptions", async () => {
  class User {
    name = 'ann';
    @Exclude() password = 'secret';
  }
  // prettier-ignore
  @RSocketController('users')
  @UseInterceptors(ClassSerializerInterceptor)
  class Users {
    @MessagePattern('generator') async *generator() { yield* [new User(), new User()]; }
    @MessagePattern('returned') async returned() { return this.generator(); }
    @MessagePattern('missing') missing() { throw new NotFoundException('Nobody'); }
  }
  const app = await start([Users, Posts], { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } });
  const client = new ClientTCP({ host: '127.0.0.1', port: (app.unwrap<NetServer>().address() as AddressInfo).port });
  afterTest(() => client.close());
  for (const route of ['users.generator', 'users.returned'])
    expect(await all(client.send(route, 0))).toEqual([{ name: 'ann' }, { name: 'ann' }]);
  expect(await failureOf(client.send('users.missing', 0))).toMatchObject({ statusCode: 404, message: 'Nobody' });
  expect(await failureOf(client.send('posts.import', 0))).toMatch(/no matching message handler/);
});

describe('@RSocketController beside @Controller', () => {
  function controllerWith(...decorators: ClassDecorator[]) {
    // prettier-ignore
    class Users {
      calls = 0;
      @Get('me') overHttp() { return 'http'; }
      @MessagePattern('count') count() { return ++this.calls; }
    }
    return Reflect.decorate(decorators, Users) as Type;
  }

  test.each([
    ['above', [RSocketController('users'), Controller('people')]],
    ['below', [Controller('people'), RSocketController('users')]],
  ])('keeps the HTTP path and the prefix when it is %s', async (_, decorators) => {
    const app = await NestFactory.create(moduleOf([controllerWith(...decorators)]), { logger: false });
    afterTest(() => app.close());
    const strategy = new ServerRSocket({ url: 'tcp://127.0.0.1:0' });
    app.connectMicroservice({ strategy }, { inheritAppConfig: true });
    await app.startAllMicroservices();
    await app.listen(0, '127.0.0.1');
    const response = await fetch(`${await app.getUrl()}/people/me`, { headers: { connection: 'close' } });
    expect(await response.text()).toBe('http');
    expect(await all(clientFor(strategy.urls[0]).request('users.count'))).toEqual([1]);
  });

  test('keeps its scope when it is above, and fails at start-up where it would lose it', async () => {
    const scoped = RSocketController({ scope: Scope.REQUEST });
    const { client } = await serve([controllerWith(scoped, Controller('people'))]);
    expect([await all(client.request('count')), await all(client.request('count'))]).toEqual([[1], [1]]);
    await expect(serve([controllerWith(Controller('people'), scoped)])).rejects.toThrow(
      'Write @RSocketController() above @Controller() on Users',
    );
  });
});

describe('a server that has no connect handler', () => {
  const ADMIN = Symbol('admin');
  // prettier-ignore
  @Controller()
  class Admin {
    @ConnectPattern(undefined, ADMIN) login() {}
  }

  test('warns at start-up if the application has one for another transportId', async () => {
    const own = await serve([Posts], { server: { transportId: ADMIN } });
    expect(own.logs).toEqual([expect.stringMatching(/Symbol\(admin\) accepts everybody.*Posts\.login/)]);
    expect((await serve([Admin])).logs).toEqual([expect.stringMatching(/accepts everybody.*Admin\.login/)]);
  });

  test('is the only one that warns, and only then', async () => {
    expect((await serve([Posts, Admin], { server: { transportId: ADMIN } })).logs).toEqual([]);
    expect((await serve([], { server: { transportId: ADMIN } })).logs).toEqual([]);
  });
});
