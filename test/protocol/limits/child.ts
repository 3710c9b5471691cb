// The process whose memory is capped and measured. It does what its parent's messages say.
import 'reflect-metadata';
import type { Server, Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  ConnectPattern,
  type RSocketContext,
  RSocketController,
  ServerRSocket,
  type ServerRSocketOptions,
} from 'nestjs-rsocket';
import { connect } from 'nestjs-rsocket/core';
import { map, NEVER, range } from 'rxjs';
import { deferred } from '../../support/waiting.js';

const fresh = () => ({ release: deferred(), events: 0, pulls: 0, warnings: [] as string[], errors: [] as string[] });
let state = fresh();
let server: ServerRSocket | undefined;
let latestSocket: Socket | undefined;
let stop: (() => Promise<void>) | undefined;

@RSocketController()
class Handlers {
  @ConnectPattern()
  connect(@Ctx() context: RSocketContext) {
    return context.getRoute() === 'slow' ? state.release.promise : undefined;
  }

  @MessagePattern('echo')
  echo(@Payload() data: unknown) {
    return data;
  }

  @MessagePattern('size')
  size(@Payload() bytes: Buffer) {
    return String(bytes?.length ?? 0);
  }

  @MessagePattern('never')
  never() {
    return NEVER;
  }

  @MessagePattern('burst')
  burst(@Payload() [count, bytes]: number[]) {
    return range(0, count).pipe(map(() => Buffer.alloc(bytes)));
  }

  @MessagePattern('endless')
  async *endless(@Payload() bytes: number) {
    for (; ; state.pulls++) yield Buffer.alloc(bytes);
  }

  @EventPattern('slow')
  slow(@Payload() _data: unknown) {
    state.events++;
    return state.release.promise;
  }

  @ChannelPattern('unread')
  unread() {
    return NEVER;
  }
}

@Module({ controllers: [Handlers] })
class LimitsModule {}

const keep = (lines: string[], line: unknown) => void (lines.length < 10 && lines.push(String(line)));
const logger = {
  log() {},
  warn: (line: unknown) => keep(state.warnings, line),
  error: (line: unknown) => keep(state.errors, line),
};

const commands = {
  async serve(options: ServerRSocketOptions) {
    server = new ServerRSocket({ logger, gracePeriodMs: 0, ...options });
    const app = await NestFactory.createMicroservice(LimitsModule, { strategy: server, logger });
    await app.listen();
    server.unwrap<Server>().on('connection', (socket) => (latestSocket = socket));
    stop = () => app.close();
    return server.urls[0];
  },
  /** A client that answers every request with nothing. */
  async dial(url: string) {
    const client = await connect({ url, logger, probe: false, responder: { requestResponse() {} } });
    stop = () => client.close(0);
  },
  /** Gives the errors that were logged. */
  async stop() {
    state.release.resolve();
    await stop?.();
    const { errors } = state;
    [state, server, latestSocket, stop] = [fresh(), undefined, undefined, undefined];
    return errors;
  },
  release: () => state.release.resolve(),
  async status() {
    await nextTurn();
    const { events, pulls, warnings } = state;
    const isReading = latestSocket?.destroyed === false && !latestSocket.isPaused();
    return { events, pulls, warnings, isReading, peers: server?.peers.size, bytesRead: latestSocket?.bytesRead ?? 0 };
  },
  /** Buffers lie outside the capped heap, so they are added. The second collection waits for the first to free them. */
  memory() {
    for (let round = 0; round < 2; round++) globalThis.gc!();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  },
};

export type Commands = typeof commands;

process.on('message', async ({ name, argument }: { name: keyof Commands; argument: never }) => {
  process.send!({ result: await commands[name](argument) });
});
process.on('disconnect', () => process.exit());
