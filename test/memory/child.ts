// The process whose heap is capped and measured. It does what its parent's messages say.
import 'reflect-metadata';
import type { Server, Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientRSocket, ServerRSocket, type ServerRSocketOptions } from 'nestjs-rsocket';
import { firstValueFrom } from 'rxjs';
import { obey } from '../support/child.js';
import { createApp, itemOf, type Shape } from './app.js';

const fresh = () => ({
  app: createApp(),
  sockets: [] as Socket[],
  readers: [] as AsyncIterator<unknown>[],
  warnings: [] as string[],
  errors: [] as string[],
  failures: new Set<string>(),
});
let state = fresh();
let server: ServerRSocket | undefined;
let client: ClientRSocket | undefined;
let stop: (() => Promise<void>) | undefined;

const keep = (lines: string[], line: unknown) => void (lines.length < 10 && lines.push(String(line)));
const logger = {
  log() {},
  warn: (line: unknown) => keep(state.warnings, line),
  error: (line: unknown) => keep(state.errors, line),
};
const onFailure = (error: Error) => void state.failures.add(error.message);

const commands = {
  async serve(options: ServerRSocketOptions) {
    @Module({ controllers: state.app.controllers })
    class MemoryModule {}
    server = new ServerRSocket({ logger, gracePeriodMs: 0, ...options });
    const app = await NestFactory.createMicroservice(MemoryModule, { strategy: server, logger });
    await app.listen();
    server.unwrap<Server>().on('connection', (socket) => state.sockets.push(socket));
    stop = () => app.close();
    return server.urls[0];
  },
  async publish({ count, bytes }: { count: number; bytes: number }) {
    for (let index = 0; index < count; index++) {
      state.app.feed.next(itemOf(index, bytes));
      if (index % Math.ceil(50_000 / (bytes + 200)) === 0) await nextTurn();
    }
  },
  endFeed: () => state.app.feed.complete(),
  /** The manual's `broadcast()`, with events of 70 bytes, until one can't be sent. Gives their number. */
  async broadcast(most: number) {
    let index = 0;
    while (index < most && state.warnings.length === 0) {
      for (const peer of server!.peers) peer.emit('news', itemOf(index, 28));
      if (++index % 500 === 0) await nextTurn();
    }
    return index;
  },

  dial(url: string) {
    client = new ClientRSocket({ url, logger, gracePeriodMs: 0 });
    stop = () => client!.close();
  },
  echo: () => firstValueFrom(client!.request('echo', 7)).catch((error: Error) => error.message),
  /** Each call has data of its own, which only the client keeps. */
  async callMany({ count, bytes, shape }: { count: number; bytes: number; shape: Shape }) {
    const json = JSON.stringify(itemOf(0, bytes, shape));
    for (let index = 0; index < count; index++) {
      client!.request('echo', JSON.parse(json)).subscribe({ error: onFailure });
      if (index % 100 === 0) await nextTurn();
    }
  },
  /** Each reader asks for all of its download, takes one item, and stalls. */
  async stallReaders({ readers, ...data }: { readers: number; count: number; bytes: number; shape: Shape }) {
    state.readers = Array.from({ length: readers }, () =>
      client!.stream('download', data, { prefetch: data.count + 10 })[Symbol.asyncIterator](),
    );
    await Promise.all(state.readers.map((reader) => reader.next().catch(onFailure)));
  },
  async readOnce() {
    await Promise.all(state.readers.map((reader) => reader.next().catch(onFailure)));
  },

  release: () => state.app.release(),
  async status() {
    await nextTurn();
    const { app, sockets, warnings, failures } = state;
    const paused = sockets.filter((socket) => !socket.destroyed && socket.isPaused()).length;
    return { ...app.seen, warnings, failures: [...failures], paused, peers: server?.peers.size };
  },
  /** Buffers lie outside the capped heap, so they are added. The second collection waits for the first to free them. */
  memory() {
    for (let round = 0; round < 2; round++) globalThis.gc!();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  },
  /** Gives the errors that were logged. */
  async stop() {
    state.app.release();
    await stop?.();
    const { errors } = state;
    [state, server, client, stop] = [fresh(), undefined, undefined, undefined];
    return errors;
  },
};

export type Commands = typeof commands;

obey(commands);
