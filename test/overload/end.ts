// One end of an overloaded connection, in a process of its own. It does what its parent's messages say.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ClientRSocket,
  type Limits,
  RouteOptions,
  type RSocketContext,
  RSocketController,
  ServerRSocket,
} from 'nestjs-rsocket';
import { obey } from '../support/child.js';

interface Work {
  index: number;
  body: string;
}

const seen = { handled: 0, outOfOrder: 0, peakBytes: 0, logs: [] as string[] };
let started = 0;
let budget = { used: 0, limit: 0 };
let server: ServerRSocket | undefined;
let client: ClientRSocket | undefined;

const keep = (line: unknown) => void (seen.logs.length < 5 && seen.logs.push(String(line)));
const logger = { log() {}, warn: keep, error: keep };
const weigh = () => void (seen.peakBytes = Math.max(seen.peakBytes, budget.used));
const textOf = (bytes: number) => Buffer.alloc(bytes, 'x').toString('latin1');

function begin({ index }: Work) {
  if (index !== started++) seen.outOfOrder++;
  weigh();
}

@RSocketController()
class Handlers {
  @EventPattern('callsBack')
  async callsBack(@Payload() work: Work, @Ctx() context: RSocketContext) {
    begin(work);
    if ((await context.getPeer().call('lookUp', work.index)) === work.index) seen.handled++;
  }

  @MessagePattern('lookUp')
  async lookUp(@Payload() index: number) {
    return sleep(20, index);
  }

  @MessagePattern('slow')
  async slow(@Payload() work: Work) {
    begin(work);
    await sleep(1500);
    return (seen.handled++, work.body.length);
  }

  @EventPattern('serial')
  @RouteOptions({ concurrency: 1 })
  async serial(@Payload() work: Work) {
    begin(work);
    await sleep(1);
    seen.handled++;
  }

  @MessagePattern('download')
  async download(@Payload() work: Work) {
    begin(work);
    await sleep(50);
    return (seen.handled++, { body: textOf(1024 * 1024) });
  }

  @MessagePattern('echo')
  async echo(@Payload() work: Work) {
    begin(work);
    await sleep(10);
    return (seen.handled++, work);
  }
}

async function start(strategy: ServerRSocket | ReturnType<ClientRSocket['responder']>) {
  @Module({ controllers: [Handlers] })
  class App {}
  await (await NestFactory.createMicroservice(App, { strategy, logger })).listen();
}

/** It shows the budget's own count, which telemetry would only sample. */
async function watchBudget(limits: Limits) {
  const { resolveSettings } = await import('../../lib/messaging/options/connection-options.js');
  const { NODE_RUNTIME } = await import('../../lib/node/runtime.js');
  ({ budget } = resolveSettings({ limits }, NODE_RUNTIME));
}

const commands = {
  async serve(limits: Limits) {
    await watchBudget(limits);
    await start((server = new ServerRSocket({ url: 'tcp://127.0.0.1:0', limits, logger })));
    return server.urls[0];
  },
  async dial({ url, limits }: { url: string; limits: Limits }) {
    await watchBudget(limits);
    client = new ClientRSocket({ url, limits, logger });
    await start(client.responder());
    await client.connect();
  },
  /** Makes all the calls or events in one turn of the event loop. Gives the messages of the calls that have failed. */
  async burst({ route, isEvent, count, bytes }: { route: string; isEvent: boolean; count: number; bytes: number }) {
    const other = client ?? [...server!.peers][0];
    const failures = new Set<string>();
    const calls = [];
    for (let index = 0; index < count; index++) {
      const work = { index, body: textOf(bytes) };
      if (isEvent) other.emit(route, work);
      else calls.push(other.call(route, work).then(weigh, (error: Error) => failures.add(error.message)));
    }
    await Promise.all(calls);
    return [...failures];
  },
  status: () => ({ ...seen, usedBytes: budget.used, limitBytes: budget.limit }),
};

export type Commands = typeof commands;

obey(commands);
