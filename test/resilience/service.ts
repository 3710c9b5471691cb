import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  Auth,
  ChannelPattern,
  ConnectPattern,
  type Credentials,
  type Inbound,
  RouteOptions,
  type RSocketContext,
  RSocketController,
  RSocketException,
  ServerRSocket,
  type ServerRSocketOptions,
} from 'nestjs-rsocket';
import { EMPTY } from 'rxjs';
import { deferred } from '../support/waiting.js';

export type Service = Awaited<ReturnType<typeof startService>>;

/** A Nest microservice on loopback that records what happens to it. It needs no Jest; the caller closes it. */
export async function startService({ name = 'a', ...options }: ServerRSocketOptions & { name?: string } = {}) {
  const gate = deferred();
  const seen = {
    /** The token of each SETUP. */
    logins: [] as string[],
    held: 0,
    aborted: 0,
    pulled: 0,
    stopped: 0,
    events: [] as unknown[],
    uploads: [] as unknown[],
    logs: [] as string[],
  };

  @RSocketController()
  class Handlers {
    @ConnectPattern()
    login(@Auth() auth: Credentials | undefined) {
      if (auth?.type !== 'bearer') return;
      const { token } = auth as { token: string };
      seen.logins.push(token);
      if (token.startsWith('expired')) throw new RSocketException('The token has expired.');
    }

    @MessagePattern('name')
    name() {
      return name;
    }

    @MessagePattern('echo')
    echo(@Payload() data: unknown) {
      return data;
    }

    @MessagePattern('sleep')
    sleep(@Payload() ms: number) {
      seen.held++;
      return sleep(ms, name);
    }

    /** Answers when the test calls `release`. */
    @MessagePattern('hold')
    async hold(@Ctx() context: RSocketContext) {
      seen.held++;
      const aborted = new Promise((resolve) => context.getSignal().addEventListener('abort', resolve));
      await Promise.race([gate.promise, aborted.then(() => seen.aborted++)]);
      return name;
    }

    @MessagePattern('oneThenHold')
    async *oneThenHold(@Ctx() context: RSocketContext) {
      yield 'first';
      yield await this.hold(context);
    }

    @MessagePattern('count')
    async *count(@Payload() { to = Infinity, padding = 0 }: { to?: number; padding?: number }) {
      try {
        for (let n = 0; n < to; n++, seen.pulled++) yield padding ? `${n}`.padEnd(padding) : n;
      } finally {
        seen.stopped++;
      }
    }

    @EventPattern('event')
    event(@Payload() data: unknown) {
      seen.events.push(data);
    }

    @EventPattern('heldEvent')
    async heldEvent(@Payload() data: unknown, @Ctx() context: RSocketContext) {
      await this.hold(context);
      seen.events.push(data);
    }

    @ChannelPattern('mirror')
    async *mirror(@Payload() items: Inbound<unknown>) {
      yield* items;
    }

    @ChannelPattern('single')
    @RouteOptions({ concurrency: 1, maxQueued: 0 })
    async *single(@Payload() items: Inbound<unknown>) {
      for await (const item of items) yield `${name}${item}`;
    }

    /** Completes its replies at once, and reads its input after `release`. */
    @ChannelPattern('upload')
    upload(@Payload() items: Inbound<unknown>) {
      const reader = items[Symbol.asyncIterator]();
      const read = async () => {
        for await (const item of { [Symbol.asyncIterator]: () => reader }) seen.uploads.push(item);
      };
      gate.promise.then(read).catch((error: Error) => seen.logs.push(`Upload: ${error.message}`));
      return EMPTY;
    }
  }

  @Module({ controllers: [Handlers] })
  class ServiceModule {}

  const keep = (line: string) => void seen.logs.push(line);
  const logger = { warn: keep, error: keep };
  const server = new ServerRSocket({ url: 'tcp://127.0.0.1:0', logger, ...options });
  const app = await NestFactory.createMicroservice(ServiceModule, { strategy: server, logger: false });
  await app.listen();
  return Object.assign(seen, { app, server, url: server.urls[0], release: () => gate.resolve() });
}
