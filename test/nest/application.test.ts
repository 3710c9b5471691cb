import { AsyncLocalStorage } from 'node:async_hooks';
import { type AddressInfo, Server as NetServer } from 'node:net';
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, NotFoundException, type Provider, type Type, UseGuards } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import {
  Client,
  type ClientProxy,
  ClientProxyFactory,
  ClientsModule,
  ClientTCP,
  EventPattern,
  MessagePattern,
  RpcException,
  Transport,
} from '@nestjs/microservices';
import {
  ChannelPattern,
  ClientRSocket,
  ConnectPattern,
  Metadata,
  RouteOptions,
  RSOCKET,
  type RSocketContext,
  RSocketController,
  ServerRSocket,
} from 'nestjs-rsocket';
import { RSocketClient } from 'nestjs-rsocket/core';
import { defer, of } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, moduleOf, serve } from '../support/nest.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';

const LOOPBACK = 'tcp://127.0.0.1:0';
const storage = new AsyncLocalStorage<string>();
let traces: unknown[] = [];

// prettier-ignore
@Controller()
class Echo {
  @MessagePattern('echo') echo(data: unknown) { return data; }
  @MessagePattern('store') store() { return defer(() => of(storage.getStore())); }
  @MessagePattern('fails') fails() { throw new RpcException('No'); }
  @EventPattern('trace') trace(@Metadata('trace') trace: string) { traces.push(trace); }
}

async function httpApp(controllers: Type[], providers: Provider[] = []) {
  const app = await NestFactory.create(moduleOf({ controllers, providers }), { logger: false });
  afterTest(() => app.close());
  return app;
}

test('every way to make a client gives one that works, and that its application closes', async () => {
  const { url, server } = await serve([Echo]);
  const definition = { customClass: ClientRSocket, options: { url } };
  @Controller()
  class Holder {
    @Client(definition) client!: ClientProxy;
  }
  const imports = [
    ClientsModule.register([{ name: 'SYNC', ...definition }]),
    ClientsModule.registerAsync([{ name: 'ASYNC', useFactory: async () => definition }]),
  ];
  const { app } = await serve({ imports, controllers: [Holder] });
  const made = ClientProxyFactory.create(definition);
  afterTest(() => made.close());
  for (const client of [app.get('SYNC'), app.get('ASYNC'), app.get(Holder).client, made]) {
    expect(client).toBeInstanceOf(ClientRSocket);
    expect(await all(client.send('echo', 1))).toEqual([1]);
  }
  expect(server.peers.size).toBe(4);
  await app.close();
  await until(() => server.peers.size === 1);
});

test('status, on and unwrap work on both ends', async () => {
  const [atServer, atClient]: string[][] = [[], []];
  const { app, client, url } = await serve([Echo], {
    configure(app) {
      expect(() => app.unwrap()).toThrow('not listening');
      app.status.subscribe((status) => atServer.push(status));
      for (const event of ['listening', 'close']) app.on(event, () => atServer.push(event));
    },
  });
  client.status.subscribe((status) => atClient.push(status));
  client.on('connect', (to) => atClient.push(to));
  client.on('close', () => atClient.push('removed'))();
  await client.connect();
  expect(app.unwrap()).toBeInstanceOf(NetServer);
  expect(client.unwrap()).toBeInstanceOf(RSocketClient);
  await client.close();
  await app.close();
  expect(atServer).toEqual(['connected', 'listening', 'disconnected', 'close']);
  expect(atClient).toEqual(['connected', url, 'disconnected']);
});

test('listening on a port that is taken fails at start-up', async () => {
  const { url } = await serve([]);
  await expect(serve([], { server: { url } })).rejects.toThrow(/EADDRINUSE/);
});

describe("Nest's hooks", () => {
  test('surround each call once, and lend it their async context', async () => {
    const { server, client } = await serve([Echo]);
    const steps: unknown[] = [];
    server.setOnProcessingStartHook((id, context, done) => {
      steps.push([id, (context as RSocketContext).getPattern()]);
      return storage.run('from the hook', done);
    });
    server.setOnProcessingEndHook((_, context) => steps.push(`end ${(context as RSocketContext).getPattern()}`));
    expect(await all(client.send('store', 1))).toEqual(['from the hook']);
    expect((await failureOf(client.send('fails', 1))).message).toBe('No');
    client.emit('trace', 1);
    await until(() => steps.length === 6);
    expect(steps).toEqual(['store', 'fails', 'trace'].flatMap((route) => [[RSOCKET, route], `end ${route}`]));
  });

  test('that throw are logged, and harm no other call', async () => {
    const { server, client, logs } = await serve([Echo]);
    server.setOnProcessingEndHook(() => {
      throw new Error('End hook broke');
    });
    expect(await all(client.send('echo', 1))).toEqual([1]);
    server.setOnProcessingStartHook(() => Promise.reject(new Error('Start hook broke')));
    expect((await failureOf(client.send('echo', 1))).message).toBe('Internal server error');
    expect(logs.map((line) => /(\w+) hook broke/.exec(line)?.[1])).toEqual(['End', 'Start']);
    await server.close();
    expect(logs.at(-1)).toMatch(/^1 more like this: .*End hook broke/);
  });

  test('may add metadata to what a client dispatches', async () => {
    traces = [];
    const { client } = await serve([Echo]);
    client.setOnDispatchHook((packet) => Object.assign(packet, { metadata: { trace: `t${packet.data}` } }));
    await all(client.emit('trace', 1));
    await all(client.send('trace', 2));
    await all(client.request('trace', 3));
    expect(traces).toEqual(['t1', 't2', 't3']);
  });
});

describe('a hybrid application', () => {
  test.each([true, false])('has global guards only with inheritAppConfig (%s)', async (inheritAppConfig) => {
    const asked: string[] = [];
    const app = await httpApp(
      [Echo],
      [{ provide: APP_GUARD, useValue: { canActivate: () => asked.push('APP_GUARD') } }],
    );
    const server = new ServerRSocket({ url: LOOPBACK });
    app.useGlobalGuards({ canActivate: () => false });
    app.connectMicroservice({ strategy: server }, { inheritAppConfig });
    await app.init();
    await app.startAllMicroservices();
    const outcome = await all(clientFor(server.urls).send('echo', 'in')).catch((error) => [error.message]);
    expect(outcome).toEqual([inheritAppConfig ? 'Forbidden resource' : 'in']);
    expect(asked).toEqual(inheritAppConfig ? ['APP_GUARD'] : []);
  });

  test('takes calls only after a slow init, and its HTTP routes keep their own errors', async () => {
    const [begun, slow] = [deferred(), deferred()];
    @Injectable()
    class Database {
      inits = 0;
      async onModuleInit() {
        begun.resolve();
        await slow.promise;
        this.inits++;
      }
    }
    // prettier-ignore
    @RSocketController('db')
    class Both {
      constructor(private readonly database: Database) {}
      @MessagePattern('inits') inits() { return this.database.inits; }
      @Get('missing') missing() { throw new NotFoundException('Gone'); }
    }
    const app = await httpApp([Both], [Database]);
    const server = new ServerRSocket({ url: LOOPBACK });
    app.connectMicroservice({ strategy: server }, { inheritAppConfig: true });
    const started = app.init().then(() => app.startAllMicroservices());
    await begun.promise;
    expect(server.urls).toEqual([]);
    slow.resolve();
    await started;
    await app.listen(0, '127.0.0.1');
    expect(await all(clientFor(server.urls).request('db.inits'))).toEqual([1]);
    const response = await fetch(`${await app.getUrl()}/missing`, { headers: { connection: 'close' } });
    expect([response.status, (await response.json()).message]).toEqual([404, 'Gone']);
  });

  test("serves each route only where it belongs, beside Nest's TCP", async () => {
    const ADMIN = Symbol('admin');
    // prettier-ignore
    @RSocketController()
    class Routes {
      @MessagePattern('shared') shared() { return 1; }
      @MessagePattern('public', RSOCKET) public() { return 1; }
      @MessagePattern('admin', ADMIN) admin() { return 1; }
      @MessagePattern('tcp', Transport.TCP) tcp() { return 1; }
      @ChannelPattern('channel') channel() { return 1; }
      @ConnectPattern('root', ADMIN) login() {}
    }
    const app = await httpApp([Routes]);
    const [open, admin] = [undefined, ADMIN].map((transportId) => new ServerRSocket({ url: LOOPBACK, transportId }));
    const tcp = app.connectMicroservice({ transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } });
    for (const strategy of [open, admin]) app.connectMicroservice({ strategy });
    await app.startAllMicroservices();
    const overTcp = new ClientTCP({ host: '127.0.0.1', port: (tcp.unwrap<NetServer>().address() as AddressInfo).port });
    afterTest(() => overTcp.close());
    const reachable = async (client: Pick<ClientProxy, 'send'>) => {
      const routes = [];
      for (const route of ['shared', 'public', 'admin', 'tcp', 'channel', 'root']) {
        const isChannel = route === 'channel' && client instanceof ClientRSocket;
        const call = isChannel ? client.channel(route, []) : client.send(route, 1);
        if (await all(call).catch(() => false)) routes.push(route);
      }
      return routes;
    };
    expect(await reachable(clientFor(open.urls))).toEqual(['shared', 'public', 'channel']);
    expect(await reachable(clientFor(admin.urls, { setup: { route: 'root' } }))).toEqual(['shared', 'admin']);
    expect(await reachable(clientFor(admin.urls, { reconnect: false }))).toEqual([]);
    expect(await reachable(overTcp)).toEqual(['shared', 'tcp']);
  });
});

describe('at start-up', () => {
  test.each<[object, RegExp]>([
    [{ retryAttempts: 3 }, /Option retryAttempts is unknown. Known are: .*gracePeriodMs/],
    [{ port: 70_000 }, /Option port must be/],
    [{ url: LOOPBACK, port: 1 }, /Option url replaces host and port/],
    [{ limits: { maxDepth: 0 } }, /Option limits.maxDepth must be a whole number from 1, not 0/],
    [{ codecs: [{ mimeTypes: ['a/b'] }] }, /Option codecs\[0\] must be an object with the methods/],
    [{ metadata: { a: { as: 'text' } } }, /Option metadata.a.mimeType must be a MIME type/],
    [{ metadata: { a: 'x/y', b: 'X/Y' } }, /metadata.a and metadata.b have the same MIME type/],
    [{ serializer: {} }, /Option serializer must be/],
  ])('the wrong option %j fails both ends, by name', (options, message) => {
    expect(() => new ServerRSocket(options)).toThrow(message);
    expect(() => new ClientRSocket(options)).toThrow(message);
  });

  test('so do wrong route options and a wrong transportId', () => {
    expect(() => RouteOptions({ concurrency: 0 })).toThrow('Option @RouteOptions.concurrency must be');
    expect(() => new ServerRSocket({ transportId: 'admin' as never })).toThrow('Option transportId must be a symbol');
  });

  test.each([
    ['a.{x}', 'a.{y}'],
    ['same', 'same'],
    ['a.**', 'a.{*rest}'],
  ])('the patterns %s and %s fail, since they cannot be told apart', async (first, second) => {
    // prettier-ignore
    @Controller()
    class Twins {
      @MessagePattern(first) first() {}
      @MessagePattern(second) second() {}
    }
    await expect(serve([Twins])).rejects.toThrow(`"${second}"`);
  });

  test("a subclass keeps what a class decorator has added to its parent's handlers", async () => {
    const Locked: ClassDecorator = ({ prototype }) =>
      void UseGuards({ canActivate: () => false })(prototype, 'open', { value: prototype.open });
    // prettier-ignore
    @Locked
    @RSocketController('parent')
    class Parent {
      @MessagePattern('open') open() {}
    }
    @RSocketController('child')
    class Child extends Parent {}
    const { client } = await serve([Child]);
    expect((await failureOf(client.request('child.open'))).message).toBe('Forbidden resource');
  });

  test('controllers that inherit a handler serve it each under its own prefix', async () => {
    // prettier-ignore
    class Base {
      @MessagePattern('name') name() { return this.constructor.name; }
    }
    @RSocketController('cats')
    class Cats extends Base {}
    @RSocketController('dogs')
    class Dogs extends Cats {}
    const { client } = await serve([Cats, Dogs]);
    expect([await all(client.request('cats.name')), await all(client.request('dogs.name'))]).toEqual([
      ['Cats'],
      ['Dogs'],
    ]);
  });
});
