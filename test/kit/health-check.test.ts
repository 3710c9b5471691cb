import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import { Controller, Get, Inject } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientsModule, MessagePattern } from '@nestjs/microservices';
import { HealthCheck, HealthCheckService, HealthIndicatorService, TerminusModule } from '@nestjs/terminus';
import { ClientRSocket } from 'nestjs-rsocket';
import { lastValueFrom, NEVER } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { moduleOf, serve } from '../support/nest.js';
import { until } from '../support/waiting.js';

let isStuck = false;

@Controller()
class PingController {
  @MessagePattern('health.ping')
  ping() {
    return isStuck ? NEVER : undefined;
  }
}

/** The recipe of docs/telemetry.md. */
@Controller('health')
class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly indicators: HealthIndicatorService,
    @Inject('POSTS') private readonly posts: ClientRSocket,
  ) {}

  @Get()
  @HealthCheck()
  check() {
    return this.health.check([() => this.ping('posts', this.posts)]);
  }

  private async ping(name: string, client: ClientRSocket) {
    const indicator = this.indicators.check(name);
    try {
      await lastValueFrom(client.request('health.ping', undefined, { timeoutMs: 500 }), { defaultValue: undefined });
      return indicator.up();
    } catch (error) {
      return indicator.down({ message: (error as Error).message });
    }
  }
}

async function startGateway(url: string) {
  const options = { url, reconnect: { minDelayMs: 5, maxDelayMs: 20 } };
  const clients = ClientsModule.register([{ name: 'POSTS', customClass: ClientRSocket, options }]);
  const module = moduleOf({ imports: [TerminusModule, clients], controllers: [HealthController] });
  const app = await NestFactory.create(module, { logger: false, forceCloseConnections: true });
  afterTest(() => app.close());
  await app.listen(0, '127.0.0.1');
  const address = `${await app.getUrl()}/health`;
  return async () => {
    const response = await fetch(address);
    return { code: response.status, posts: (await response.json()).details.posts };
  };
}

test('the health check follows a service that is up, stuck, stopped, and up again', async () => {
  const { app, url } = await serve([PingController]);
  const check = await startGateway(url);
  // On a busy machine, a healthy service may miss the deadline too.
  const becomesUp = () => until(async () => (await check()).code === 200);
  const down = { code: 503, posts: { status: 'down', message: expect.stringContaining('timeoutMs (500)') } };
  await becomesUp();

  isStuck = true;
  expect(await check()).toMatchObject(down);
  isStuck = false;
  await becomesUp();

  await app.close();
  expect(await check()).toMatchObject({ code: 503, posts: { status: 'down' } });
  await serve([PingController], { server: { url } });
  await becomesUp();
});
