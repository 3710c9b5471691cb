import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { describe, expect, test } from '@jest/globals';
import { Controller, type INestApplication, type Provider, Scope } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE, NestFactory } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { ServerRSocket } from 'nestjs-rsocket';
import { WebSocketServer } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { clientFor, moduleOf, recordingLogger, serve } from '../support/nest.js';
import { all } from '../support/waiting.js';
import { upgradeStatus } from '../transports/upgrade-status.js';

// prettier-ignore
@Controller()
class Handlers {
  @MessagePattern('ping') ping() { return 'pong'; }
}

// prettier-ignore
class Enhancer {
  canActivate() { return true; }
  transform(value: unknown) { return value; }
  intercept(_context: unknown, next: { handle(): unknown }) { return next.handle() as never; }
  catch() {}
}

async function create(...providers: Provider[]) {
  const logger = recordingLogger();
  const app = await NestFactory.create(moduleOf({ controllers: [Handlers], providers }), { logger });
  afterTest(() => app.close());
  return { app, logs: logger.lines };
}

describe("an application's global enhancers", () => {
  const newServer = () => new ServerRSocket({ url: 'tcp://127.0.0.1:0' });
  const ping = (server: ServerRSocket) => all(clientFor(server.urls[0]).request('ping'));

  describe.each([
    ['guards', APP_GUARD, 'useGlobalGuards'],
    ['pipes', APP_PIPE, 'useGlobalPipes'],
    ['interceptors', APP_INTERCEPTOR, 'useGlobalInterceptors'],
    ['filters', APP_FILTER, 'useGlobalFilters'],
  ] as const)('%s', (kind, provide, use) => {
    test.each<[string, Provider[]]>([
      ['a provider', [{ provide, useClass: Enhancer }]],
      ['a request-scoped provider', [{ provide, useClass: Enhancer, scope: Scope.REQUEST }]],
      [use, []],
    ])('from %s get one line without inheritAppConfig, and none with it', async (_, providers) => {
      for (const inheritAppConfig of [false, true]) {
        const { app, logs } = await create(...providers);
        if (providers.length === 0) app[use](new Enhancer());
        const strategy = newServer();
        app.connectMicroservice({ strategy }, { inheritAppConfig });
        await app.startAllMicroservices();
        const line = expect.stringMatching(`global ${kind} \\(Enhancer\\) do not apply.*inheritAppConfig: true`);
        expect(logs).toEqual(inheritAppConfig ? [] : [line]);
        await ping(strategy);
        expect(logs).toEqual(inheritAppConfig ? [] : [line]);
      }
    });
  });

  test.each(['connectMicroservice', 'startAllMicroservices'])('get one line if they come after %s', async (step) => {
    const { app, logs } = await create();
    const strategy = newServer();
    app.connectMicroservice({ strategy }, { inheritAppConfig: true });
    if (step === 'startAllMicroservices') await app.startAllMicroservices();
    app.useGlobalGuards(new Enhancer()).useGlobalPipes({ transform: (value) => value });
    if (step === 'connectMicroservice') await app.startAllMicroservices();
    await Promise.all([ping(strategy), ping(strategy)]);
    expect(logs).toEqual([
      expect.stringMatching(/guards \(Enhancer\) and pipes \(unnamed\).*before connectMicroservice/),
    ]);
  });

  test('get no line if the microservice has its own of that kind, or if they are turned off', async () => {
    const { app, logs } = await create(
      { provide: APP_GUARD, useClass: Enhancer },
      { provide: APP_PIPE, useFactory: () => undefined },
    );
    const strategy = newServer();
    app.connectMicroservice({ strategy }, { deferInitialization: true }).useGlobalGuards({ canActivate: () => true });
    await app.startAllMicroservices();
    await ping(strategy);
    expect(logs).toEqual([]);
  });

  test("get a line from a client's responder too", async () => {
    const { client } = await serve([]);
    const { app, logs } = await create({ provide: APP_GUARD, useClass: Enhancer });
    app.connectMicroservice({ strategy: client.responder() });
    await app.startAllMicroservices();
    expect(logs).toEqual([expect.stringContaining('inheritAppConfig')]);
  });
});

describe('a strategy on the HTTP server', () => {
  const listen = (app: INestApplication) => app.listen(0, '127.0.0.1');
  const start = (app: INestApplication) => app.startAllMicroservices();
  const NOT_STARTED = expect.stringMatching(/WebSocket for \/rsocket was not served.*startAllMicroservices/);

  async function connected(...steps: ((app: INestApplication) => unknown)[]) {
    const { app, logs } = await create();
    const httpServer = app.getHttpServer();
    app.connectMicroservice({ strategy: new ServerRSocket({ httpServer, gracePeriodMs: 10 }) });
    for (const step of steps) await step(app);
    return { app, logs, httpServer, origin: `ws://127.0.0.1:${(httpServer.address() as AddressInfo).port}` };
  }

  test('that was never started logs one line when clients ask for its path, and can still be started', async () => {
    const { app, logs, origin } = await connected(listen);
    expect([await upgradeStatus(`${origin}/other`), logs]).toEqual([404, []]);
    for (const path of ['/rsocket/?token=1', '/rsocket']) expect(await upgradeStatus(origin + path)).toBe(404);
    expect(logs).toEqual([NOT_STARTED]);
    await start(app);
    expect(await all(clientFor(`${origin}/rsocket`).request('ping'))).toEqual(['pong']);
  });

  test('that was never started logs the line beside another WebSocket server too', async () => {
    const { logs, origin, httpServer } = await connected(listen);
    const chat = new WebSocketServer({ server: httpServer, path: '/chat' });
    afterTest(() => Promise.all([once(chat, 'close'), chat.close()]));
    expect([await upgradeStatus(`${origin}/chat`), logs]).toEqual([101, []]);
    expect([await upgradeStatus(`${origin}/rsocket`), logs]).toEqual([400, [NOT_STARTED]]);
  });

  test.each([
    ['before', [start, listen]],
    ['after', [listen, start]],
  ])('that is started %s listen() logs nothing', async (_, steps) => {
    const { logs, origin } = await connected(...steps);
    expect(await all(clientFor(`${origin}/rsocket`).request('ping'))).toEqual(['pong']);
    expect(logs).toEqual([]);
  });
});
