// The process whose heap is capped and measured. Its only options are an address, a logger and telemetry.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { type DataPoint, MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { Peer, RSocketController, RSocketPeer, ServerRSocket } from 'nestjs-rsocket';
import { openTelemetry } from 'nestjs-rsocket/otel';
import { interval, share, Subject } from 'rxjs';
import { deferred } from '../../support/waiting.js';
import { obey } from './program.js';

const SAMPLE_MS = 100;
const NEWS_MS = 500;
/** The hot Observable and the bulletins each give an item of 4 kB so often, which is 1 MB/s for each reader. */
const HOT = { periodMs: 20, items: 5, bytes: 4000 };

const seen = { events: 0, stalledEvents: 0, warnings: 0, errors: [] as string[] };
const ticks = interval(500).pipe(share());
const hot = new Subject<object>();
const subscribers = new Set<RSocketPeer>();
/** Stalled handlers wait for this, so their payloads stay reachable. */
let stall = deferred();

@RSocketController()
class Handlers {
  @MessagePattern('echo')
  echo(@Payload() data: unknown) {
    return data;
  }

  @MessagePattern('count')
  async *count(@Payload() { to = Infinity, padding }: { to?: number; padding: number }) {
    for (let n = 0; n < to; n++) yield `${n}`.padEnd(padding);
  }

  @MessagePattern('ticks')
  ticks() {
    return ticks;
  }

  @MessagePattern('hot')
  hot() {
    return hot;
  }

  @MessagePattern('subscribe')
  subscribe(@Peer() peer: RSocketPeer) {
    subscribers.add(peer);
    void peer.closed.then(() => subscribers.delete(peer));
    return true;
  }

  @MessagePattern('upload')
  upload(@Payload() text: string) {
    return text.length;
  }

  @EventPattern('event')
  event() {
    seen.events++;
  }

  @EventPattern('stalled')
  async stalled(@Payload() text: string) {
    seen.stalledEvents++;
    await stall.promise;
    return text.length;
  }
}

@Module({ controllers: [Handlers] })
class NeighboursModule {}

class OnDemandReader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

const reader = new OnDemandReader();
const logger = {
  log() {},
  warn: () => void seen.warnings++,
  error: (line: unknown) => void (seen.errors.length < 10 && seen.errors.push(String(line))),
};
const telemetry = openTelemetry({ meterProvider: new MeterProvider({ readers: [reader] }) });
const server = new ServerRSocket({ url: 'tcp://127.0.0.1:0', logger, telemetry });
let peakCounted = 0;

async function readBudget() {
  const metrics = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
  const points = (name: string) =>
    (metrics.find(({ descriptor }) => descriptor.name === `rsocket.memory.${name}`)?.dataPoints ??
      []) as DataPoint<number>[];
  const [counted, limit] = ['used', 'limit'].map((name) => points(name)[0]?.value ?? 0);
  const reliefs = points('reliefs').map(({ attributes, value }) => `${attributes['rsocket.memory.relief']} ${value}`);
  peakCounted = Math.max(peakCounted, counted);
  return { counted, peakCounted, limit, reliefs };
}

function publish() {
  for (let n = 0; n < HOT.items; n++) {
    const item = { text: 'x'.repeat(HOT.bytes) };
    hot.next(item);
    for (const peer of subscribers) peer.emit('bulletin', item);
  }
}

/** As the manual has it. */
function broadcast(news: object) {
  for (const peer of server.peers) peer.emit('news', news);
}

const commands = {
  async listen() {
    const app = await NestFactory.createMicroservice(NeighboursModule, { strategy: server, logger });
    await app.listen();
    let edition = 0;
    setInterval(publish, HOT.periodMs);
    setInterval(() => broadcast({ edition: edition++, text: 'x'.repeat(44) }), NEWS_MS);
    setInterval(readBudget, SAMPLE_MS);
    return server.urls[0];
  },
  release() {
    stall.resolve();
    stall = deferred();
  },
  status: async () => ({ ...seen, ...(await readBudget()), peers: server.peers.size }),
  /** Buffers lie outside the capped heap, so they are added. The second collection waits for the first to free them. */
  weigh() {
    for (let round = 0; round < 2; round++) globalThis.gc!();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  },
};

export type ServerCommands = typeof commands;

obey(commands);
