import { Readable } from 'node:stream';
import { UseGuards, UseInterceptors, Inject, type CallHandler } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import {
  Cursor,
  RouteParam,
  RSocketController,
  RSocketRecord,
  type ServerRSocketOptions,
  Topics,
  type TopicsOptions,
} from 'nestjs-rsocket';
import { concatMap, from, map, timer } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/waiting.js';

export const guard = { allows: true, runs: 0, canActivate: () => ++guard.runs > 0 && guard.allows };
const delaying = {
  intercept: (_: unknown, next: CallHandler) => next.handle().pipe(concatMap((item) => timer(1).pipe(map(() => item)))),
};
const mutating = {
  intercept: (_: unknown, next: CallHandler) => next.handle().pipe(map((item) => Object.assign(item, { seen: true }))),
};

@RSocketController()
export class Feeds {
  constructor(@Inject(Topics) private readonly topics: Topics) {}

  @MessagePattern('direct.{name}')
  @UseGuards(guard)
  direct(@RouteParam('name') name: string, @Cursor() after?: string) {
    return this.topics.subscribe(name, { after });
  }

  @MessagePattern('promised.{name}')
  async promised(@RouteParam('name') name: string, @Cursor() after?: string) {
    await new Promise((resolve) => setImmediate(resolve));
    return this.topics.subscribe(name, { after });
  }

  @MessagePattern('delegated.{name}')
  async *delegated(@RouteParam('name') name: string, @Cursor() after?: string) {
    await new Promise((resolve) => setImmediate(resolve));
    yield* this.topics.subscribe(name, { after });
  }

  @MessagePattern('remade.{name}')
  async *remade(@RouteParam('name') name: string, @Cursor() after?: string) {
    for await (const { data, options } of this.topics.subscribe(name, { after }))
      yield new RSocketRecord(data, options);
  }

  @MessagePattern('piped.{name}')
  piped(@RouteParam('name') name: string, @Cursor() after?: string) {
    return from(this.topics.subscribe(name, { after })).pipe(map((item) => item));
  }

  @MessagePattern('readable.{name}')
  readable(@RouteParam('name') name: string, @Cursor() after?: string) {
    return Readable.from(this.topics.subscribe(name, { after }));
  }

  @MessagePattern('intercepted.{name}')
  @UseInterceptors(delaying)
  intercepted(@RouteParam('name') name: string, @Cursor() after?: string) {
    return this.topics.subscribe(name, { after });
  }

  @MessagePattern('mutated.{name}')
  @UseInterceptors(mutating)
  mutated(@RouteParam('name') name: string) {
    return this.topics.subscribe(name);
  }

  @MessagePattern('latest.{name}')
  latest(@RouteParam('name') name: string, @Cursor() after?: string) {
    return this.topics.subscribe(name, { after, latest: true });
  }

  @MessagePattern('recent.{name}')
  recent(@RouteParam('name') name: string, @Cursor() after?: string) {
    return this.topics.subscribe(name, { after, last: 2 });
  }

  @MessagePattern('volatile.{name}')
  volatile(@RouteParam('name') name: string) {
    return this.topics.subscribe(name, { volatile: true, last: 1 });
  }

  @MessagePattern('sifted.{name}')
  sifted(@RouteParam('name') name: string, @Cursor() after?: string) {
    return this.topics
      .subscribe<number>(name, { after })
      .filter(async (n) => n % 100 === 0)
      .map((n) => ({ n }));
  }

  @MessagePattern('sifted-delegated.{name}')
  async *siftedDelegated(@RouteParam('name') name: string, @Cursor() after?: string) {
    yield* this.sifted(name, after);
  }

  @MessagePattern('sifted-intercepted.{name}')
  @UseInterceptors(delaying)
  siftedIntercepted(@RouteParam('name') name: string, @Cursor() after?: string) {
    return this.sifted(name, after);
  }

  /** Holds each item back until the next has come. */
  @MessagePattern('sifted-late.{name}')
  async *siftedLate(@RouteParam('name') name: string, @Cursor() after?: string) {
    let held;
    for await (const record of this.sifted(name, after)) {
      if (held) yield held;
      held = record;
    }
  }

  @MessagePattern('deaf.{name}')
  deaf(@RouteParam('name') name: string, @Cursor() _after?: string) {
    return this.topics.subscribe(name);
  }

  @MessagePattern('bare.{name}')
  async *bare(@RouteParam('name') name: string, @Cursor() after?: string) {
    for await (const { data } of this.topics.subscribe(name, { after })) yield data;
  }
}

/** The ways in which a handler may hand a topic on. */
export const FORMS = ['direct', 'promised', 'delegated', 'remade', 'piped', 'readable', 'intercepted'];

export function serveTopics(topics: Topics, server: ServerRSocketOptions = {}) {
  return serve({ controllers: [Feeds], providers: [{ provide: Topics, useValue: topics }] }, { server });
}

/** Reads a stream in the background. */
export function follow<T>(stream: AsyncIterable<T>) {
  const reader = stream[Symbol.asyncIterator]();
  const seen = { items: [] as T[], error: undefined as unknown, isDone: false, stop: () => reader.return!() };
  afterTest(seen.stop);
  const loop = async () => {
    for (let step; !(step = await reader.next()).done;) seen.items.push(step.value);
  };
  loop().then(
    () => (seen.isDone = true),
    (error) => (seen.error = error),
  );
  return seen;
}

export async function take<T>(stream: AsyncIterable<T>, count: number) {
  const items: T[] = [];
  for await (const item of stream) if (items.push(item) === count) break;
  return items;
}

export const numbers = (count: number, first = 0) => Array.from({ length: count }, (_, n) => first + n);
export const publishAll = (topics: Topics, topic: string, values: unknown[]) =>
  Promise.all(values.map((value) => topics.publish(topic, value)));

/** Counts the replies of a client that carry a cursor, positions too. */
export function cursorCounter() {
  const counter = {
    count: 0,
    logger: {
      warn() {},
      error() {},
      debug: (line: string) => void (/PAYLOAD.*nestjs-rsocket\.cursor/.test(line) && counter.count++),
    },
  };
  return { counter, options: { logFrames: true, logger: counter.logger } };
}

export const dataOf = (records: { data: unknown }[]) => records.map(({ data }) => data);

export type NewTopics = ReturnType<typeof topicsOn>;

export function topicsOn(newStore: () => TopicsOptions['store']) {
  return (history?: TopicsOptions['history'], options?: TopicsOptions) => {
    const topics = new Topics({ store: newStore(), history, ...options });
    afterTest(() => topics.close());
    return topics;
  };
}

/** A reader behind a link that can be cut, once it has been told where it starts. */
export async function connected(topics: Topics, route: string, resubscribe: true | object = true) {
  const { url, logs } = await serveTopics(topics);
  const proxy = await TcpProxy.to(url);
  afterTest(() => proxy.close());
  const { counter, options } = cursorCounter();
  const client = clientFor(proxy.url, { ...options, reconnect: { minDelayMs: 1, maxDelayMs: 20 } });
  const seen = follow(client.stream(route, undefined, { resubscribe }));
  await until(() => counter.count > 0);
  const whileAway = async (task: () => Promise<unknown>) => {
    proxy.refuses = true;
    proxy.cut();
    await task();
    proxy.refuses = false;
  };
  return { seen, whileAway, logs, counter };
}
