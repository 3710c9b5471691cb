import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { ServerRSocket } from 'nestjs-rsocket';
import { moduleOf } from '../support/nest.js';
import { deferred, until } from '../support/waiting.js';
import { watchedClient } from './harness.js';

test.each([
  ['a microservice drains before its hooks', false, ['call', 'onModuleDestroy', 'onApplicationShutdown']],
  ['a hybrid app drains between its hooks', true, ['onModuleDestroy', 'call', 'onApplicationShutdown']],
])('on close(), %s', async (_name, isHybrid, expected) => {
  const order: string[] = [];
  const started = deferred();
  const strategy = new ServerRSocket({ url: 'tcp://127.0.0.1:0' });

  @Controller()
  class Handlers {
    @MessagePattern('slow')
    async slow() {
      started.resolve();
      await until(() => [...strategy.peers][0].availability === 0);
      return order.push('call');
    }

    onModuleDestroy() {
      order.push('onModuleDestroy');
    }

    onApplicationShutdown() {
      order.push('onApplicationShutdown');
    }
  }

  async function start() {
    const root = moduleOf([Handlers]);
    if (!isHybrid) {
      const app = await NestFactory.createMicroservice(root, { strategy, logger: false });
      return app.listen().then(() => app);
    }
    const app = await NestFactory.create(root, { logger: false });
    app.connectMicroservice({ strategy });
    return (await app.startAllMicroservices()).init();
  }

  const app = await start();
  const reply = watchedClient(strategy.urls[0]).ask('slow');
  await started.promise;
  await Promise.all([app.close(), reply]);
  expect(order).toEqual(expected);
});
