import { setTimeout as sleep } from 'node:timers/promises';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  type ClientRSocketOptions,
  type Inbound,
  PushPattern,
  RouteOptions,
  type RSocketContext,
  RSocketController,
  type ServerRSocketOptions,
} from 'nestjs-rsocket';
import { range } from 'rxjs';
import { MIB } from '../memory/app.js';
import { ownBudget, watchBudget } from '../memory/small-budget.js';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { deferred } from '../support/waiting.js';

export { MIB };

export interface Work {
  index: number;
  body: string;
  ms?: number;
}

export const work = (index: number, bytes = 0, ms = 0): Work => ({ index, body: 'x'.repeat(bytes), ms });

/** A server with a budget of 4 MiB of its own, and a client that reaches it through a proxy. */
export async function overloadable(server: ServerRSocketOptions = {}, client: ClientRSocketOptions = {}) {
  const released = deferred();
  const started: Record<string, number[]> = { held: [], timed: [], serial: [], shedding: [], callsBack: [] };
  const seen = { finished: 0, order: [] as string[], deadlines: [] as (number | undefined)[] };

  async function run(route: string, { index, body }: Work, until: Promise<unknown>) {
    started[route].push(index);
    await until;
    seen.finished++;
    return body.length;
  }

  @RSocketController()
  class Handlers {
    @MessagePattern('held')
    held(@Payload() data: Work, @Ctx() context: RSocketContext) {
      seen.order.push('held');
      seen.deadlines.push(context.getDeadline());
      return run('held', data, released.promise);
    }

    @MessagePattern('timed')
    timed(@Payload() data: Work) {
      return run('timed', data, sleep(data.ms));
    }

    @MessagePattern('serial')
    @RouteOptions({ concurrency: 1 })
    serial(@Payload() data: Work) {
      return run('serial', data, released.promise);
    }

    @MessagePattern('one-by-one')
    @RouteOptions({ concurrency: 1 })
    async oneByOne(@Payload() { ms, replyBytes = 0 }: Work & { replyBytes?: number }) {
      await Promise.race([sleep(ms), released.promise]);
      return 'x'.repeat(replyBytes);
    }

    @MessagePattern('shedding')
    @RouteOptions({ concurrency: 1, maxQueued: 2 })
    shedding(@Payload() data: Work) {
      return run('shedding', data, released.promise);
    }

    @EventPattern('callsBack')
    callsBack(@Payload() data: Work, @Ctx() context: RSocketContext) {
      return run('callsBack', data, sleep(data.ms).then(() => context.getPeer().call('lookUp', data.index))); // prettier-ignore
    }

    @MessagePattern('echo')
    echo(@Payload() data: unknown) {
      return data;
    }

    @MessagePattern('range')
    range(@Payload() count: number) {
      return range(count);
    }

    @ChannelPattern('mirror')
    mirror(@Payload() items: Inbound<unknown>) {
      return items;
    }

    @PushPattern('push')
    push() {
      seen.order.push('push');
    }
  }

  const { telemetry, used, reliefs } = watchBudget();
  const limits = { maxMemoryBytes: ownBudget(4), ...server.limits };
  const served = await serve([Handlers], { server: { telemetry, ...server, limits } });
  const proxy = await TcpProxy.to(served.url);
  const logger = recordingLogger();
  afterTest(() => proxy.close());
  afterTest(released.resolve);
  return {
    ...served,
    client: clientFor(proxy.url, { logger, gracePeriodMs: 0, ...client }),
    clientLogs: logger.lines,
    proxy,
    started,
    seen,
    used,
    release: () => released.resolve(),
    /** Whether the server has had to make a client wait. */
    hasWaited: async () => (await reliefs())['events-paused'] > 0,
  };
}
