import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach } from '@jest/globals';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  Auth,
  ChannelPattern,
  Cursor,
  type Credentials,
  Metadata,
  RouteOptions,
  RSocketContext,
  RSocketController,
  RSocketException,
  RSocketRecord,
} from 'nestjs-rsocket';
import type { ClientRSocketOptions, ServerRSocketOptions } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';

export const BUSY = 0x301;
const fresh = () => ({ runs: 0, failures: 0, pulled: 0, cancelled: 0, events: [] as unknown[] });
export const seen = fresh();
afterEach(() => void Object.assign(seen, fresh()));

@RSocketController()
export class Handlers {
  @MessagePattern('echo')
  echo(@Payload() data: unknown, @Metadata('tenant') tenant?: string) {
    seen.runs++;
    return { data, tenant };
  }

  @EventPattern('note')
  note(@Payload() data: unknown, @Metadata('tenant') tenant?: string) {
    seen.events.push({ data, tenant });
  }

  @ChannelPattern('mirror')
  async *mirror(@Payload() items: AsyncIterable<unknown>, @Metadata('tenant') tenant?: string) {
    for await (const data of items) yield { data, tenant };
  }

  @MessagePattern('count')
  *count(@Cursor() after = '-1') {
    try {
      for (let n = Number(after) + 1; ; n++) {
        seen.pulled++;
        yield new RSocketRecord({ n }, { metadata: { nth: n }, cursor: `${n}` });
      }
    } finally {
      seen.cancelled++;
    }
  }

  @MessagePattern('hang')
  async hang(@Ctx() context: RSocketContext) {
    seen.runs++;
    await sleep(60_000, undefined, { signal: context.getSignal() }).catch(() => seen.cancelled++);
  }

  @MessagePattern(['flaky', 'flaky.{id}'])
  flaky() {
    if (++seen.runs <= seen.failures) throw new RSocketException('Busy.', { errorCode: BUSY });
    return seen.runs;
  }

  @MessagePattern('breaks')
  *breaks() {
    yield ++seen.runs;
    throw new RSocketException('Busy.', { errorCode: BUSY });
  }

  @MessagePattern('private')
  private(@Auth() auth?: Credentials) {
    if (auth?.type !== 'bearer' || auth.token !== 'new')
      throw new RSocketException({ statusCode: 401, message: 'Expired' });
    return 'secret';
  }

  @MessagePattern('deadline')
  deadline(@Ctx() context: RSocketContext) {
    return { deadline: context.getDeadline(), names: Object.keys(context.getMetadata()) };
  }

  @MessagePattern('serial')
  @RouteOptions({ concurrency: 1 })
  async serial(@Payload() ms: number) {
    seen.runs++;
    await sleep(ms);
  }
}

export async function start(options: ClientRSocketOptions = {}, server: ServerRSocketOptions = {}) {
  const served = await serve([Handlers], { server });
  const proxy = await TcpProxy.to(served.url);
  afterTest(() => proxy.close());
  return { ...served, proxy, client: clientFor(proxy.url, { reconnect: { minDelayMs: 1 }, ...options }) };
}
