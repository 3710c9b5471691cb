import 'reflect-metadata';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, MessagePattern } from '@nestjs/microservices';
import { map, range } from 'rxjs';
import { ENHANCERS } from './enhancers.js';
import { checker, sampler } from './samples.js';

/** What `@decorator method()` does in TypeScript. */
export function decorate(controller, method, decorator) {
  decorator(controller.prototype, method, Object.getOwnPropertyDescriptor(controller.prototype, method));
}

/** The controller of every Nest contender. `bind` gives each method its pattern. */
export function quoteController(bind = (name) => (name === 'event' ? EventPattern(name) : MessagePattern(name))) {
  class QuoteController {
    events = 0;
    check = checker();

    echo(data) {
      return data;
    }

    enhanced(data) {
      return data;
    }

    feed({ count, kind }) {
      return range(0, count).pipe(map(sampler(kind)));
    }

    event(data) {
      this.check(data, this.events++);
    }

    handled() {
      return { count: this.events };
    }
  }
  for (const decorator of ENHANCERS) decorate(QuoteController, 'enhanced', decorator);
  for (const name of ['echo', 'enhanced', 'feed', 'event', 'handled']) decorate(QuoteController, name, bind(name));
  Controller()(QuoteController);
  return QuoteController;
}

export async function startNest(options, controllers = [quoteController()]) {
  class BenchModule {}
  Module({ controllers })(BenchModule);
  const app = await NestFactory.createMicroservice(BenchModule, { ...options, logger: ['error', 'warn'] });
  await app.listen();
}

/** What the loads need of a Nest client. */
export async function driverFor(client) {
  await client.connect();
  return {
    client,
    call: (data, observer, route = 'echo') => client.send(route, data).subscribe(observer),
    feed: (request, observer) => client.send('feed', request).subscribe(observer),
  };
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
