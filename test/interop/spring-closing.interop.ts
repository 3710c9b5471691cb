import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { ConnectPattern, RouteOptions, RSocketController } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { deferred, until } from '../support/waiting.js';
import { succeeded } from './harness/side.js';
import { BUILD_TIMEOUT_MS, SpringApp } from './harness/spring.js';

const EVENTS = Array.from({ length: 10 }, (_, index) => `event ${index}`);
const ITEMS = 250;
const ITEM = 'x'.repeat(8000);

let spring: SpringApp;

beforeAll(async () => void (spring = await SpringApp.start()), BUILD_TIMEOUT_MS);
afterAll(() => spring?.stop());

describe.each(['tcp', 'ws'])('over %s', (transport) => {
  const url = `${transport}://127.0.0.1:0`;

  test.each([
    ['a connect handler that takes 500 ms', 500, 'plain'],
    ['a route with concurrency: 1', 0, 'serial'],
    ['both', 500, 'serial'],
  ])('ten events and then dispose() all run, behind %s', async (_, connectMs, route) => {
    const ran: string[] = [];

    @RSocketController()
    class Events {
      @ConnectPattern('login')
      async login() {
        await sleep(connectMs);
      }

      @EventPattern('plain')
      plain(@Payload() event: string) {
        ran.push(event);
      }

      @EventPattern('serial')
      @RouteOptions({ concurrency: 1 })
      async serial(@Payload() event: string) {
        await sleep(20);
        ran.push(event);
      }
    }

    const nest = await serve([Events], { server: { url } });
    const java = await spring.connect(nest.url);
    succeeded(await java.perform({ op: 'fireAndDispose', route, items: EVENTS }));
    await until(() => ran.length >= EVENTS.length);
    expect(ran).toEqual(EVENTS);
  });

  test('a drain waits until Java has read 2 MB on a link of 500 kB/s', async () => {
    const started = deferred();

    @RSocketController()
    class Export {
      @MessagePattern('export')
      async *items() {
        started.resolve();
        for (let index = 0; index < ITEMS; index++) yield ITEM;
      }
    }

    const nest = await serve([Export], { server: { url, gracePeriodMs: 50_000 } });
    const proxy = await TcpProxy.to(nest.url);
    afterTest(() => proxy.close());
    proxy.bytesPerSecond = 500_000;
    // A keepalive that meets a closed socket brings a reset, and what the kernel still holds is lost.
    const java = await spring.connect(proxy.url, { keepAliveMs: 200 });
    afterTest(() => java.close());

    const outcome = java.attempt({ model: 'stream', route: 'export' });
    await started.promise;
    await nest.app.close();
    expect(succeeded(await outcome).length).toBe(ITEMS);
  });
});
