import 'reflect-metadata';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  ConnectPattern,
  Inbound,
  PushPattern,
  RSocketContext,
  RSocketController,
  ServerRSocket,
  type ServerRSocketOptions,
} from 'nestjs-rsocket';
import { range } from 'rxjs';

export const ROUTES = ['echo', 'text', 'later', 'by.7', 'endless', 'range', 'event', 'push', 'mirror', 'back'];

/** A Nest application with every kind of handler, none of which throws by itself. */
export async function startFuzzApp(options: ServerRSocketOptions) {
  const state = { generators: 0, errors: [] as string[] };

  @RSocketController()
  class Handlers {
    @ConnectPattern()
    async connect(@Ctx() context: RSocketContext) {
      if (context.getRoute() === 'later') await nextTurn();
    }

    @MessagePattern('echo')
    echo(@Payload() data: unknown) {
      return data;
    }

    @MessagePattern('text')
    text(@Payload() text: string) {
      return text;
    }

    @MessagePattern('later')
    later(@Payload() data: unknown) {
      return nextTurn(data);
    }

    @MessagePattern('by.{id}')
    by(@Ctx() context: RSocketContext) {
      return { params: context.getParams(), names: Object.keys(context.getMetadata()), auth: context.getAuth()?.type };
    }

    @MessagePattern('endless')
    async *endless() {
      state.generators++;
      try {
        for (;;) yield await nextTurn('item');
      } finally {
        state.generators--;
      }
    }

    @MessagePattern('range')
    range() {
      return range(0, 20);
    }

    @MessagePattern('back')
    back(@Ctx() context: RSocketContext) {
      return context.getPeer().stream('anything');
    }

    @EventPattern('event')
    event(@Payload() _data: unknown) {
      return nextTurn();
    }

    @PushPattern('push')
    push() {}

    @ChannelPattern('mirror')
    mirror(@Payload() items: Inbound<unknown>) {
      return items;
    }

    @MessagePattern('download')
    async *download(@Payload() sizes: number[]) {
      for (const [index, size] of sizes.entries()) yield `${index};`.padEnd(size);
    }

    @ChannelPattern('upload')
    async upload(@Payload() items: Inbound<string>) {
      const indexes = [];
      for await (const item of items) indexes.push(await nextTurn(parseInt(item)));
      return indexes;
    }
  }

  @Module({ controllers: [Handlers] })
  class FuzzModule {}

  const logger = { log() {}, warn() {}, error: (line: unknown) => void state.errors.push(String(line)) };
  const server = new ServerRSocket({ logger, gracePeriodMs: 1000, ...options });
  const app = await NestFactory.createMicroservice(FuzzModule, { strategy: server, logger });
  await app.listen();
  return { server, state, close: () => app.close() };
}

export type FuzzApp = Awaited<ReturnType<typeof startFuzzApp>>;
