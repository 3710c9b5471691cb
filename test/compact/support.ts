import { MessagePattern, Payload } from '@nestjs/microservices';
import { ChannelPattern, type ClientRSocketOptions, RouteOptions, RSocketController } from 'nestjs-rsocket';
import type { ServerRSocketOptions } from 'nestjs-rsocket';
import { NEVER } from 'rxjs';
import { clientFor, serve } from '../support/nest.js';
import { afterTest } from '../support/cleanup.js';
import { TcpProxy } from '../support/proxy.js';

export const rowsOf = (count: number) =>
  Array.from({ length: count }, (_, n) => ({ identifier: n, description: `row ${n}`, available: n % 2 === 0 }));

export const seen: { data?: unknown; reply?: unknown } = {};

@RSocketController()
class Handlers {
  @MessagePattern(['echo', 'other'])
  echo(@Payload() data: unknown) {
    return (seen.data = data);
  }

  @MessagePattern('reply')
  reply() {
    return seen.reply;
  }

  @MessagePattern('text')
  @RouteOptions({ as: 'text' })
  text(@Payload() data: string) {
    return data;
  }

  @MessagePattern('hold')
  @RouteOptions({ as: 'text' })
  hold() {
    return NEVER;
  }

  @MessagePattern('lossy')
  @RouteOptions({ overflow: 'latest' })
  lossy() {
    return seen.reply;
  }

  @ChannelPattern('mirror')
  async *mirror(@Payload() items: AsyncIterable<unknown>) {
    yield* items;
  }
}

/** Every tenth item has keys that none had before. */
export const shaped = (n: number) => ({ n, rows: rowsOf(5), [`key${'x'.repeat((n / 10) % 40)}`]: n });

let budgets = 0;

/** A client and a server with tables of their own, and a proxy between them. */
export async function pair(server: ServerRSocketOptions = {}, client: ClientRSocketOptions = {}) {
  const limits = () => ({ maxMemoryBytes: 2 ** 28 + ++budgets });
  const served = await serve([Handlers], { server: { ...server, limits: { ...limits(), ...server.limits } } });
  const proxy = await TcpProxy.to(served.url);
  afterTest(() => proxy.close());
  const caller = clientFor(proxy.url, { ...client, limits: { ...limits(), ...client.limits } });
  await caller.connect();
  return { ...served, proxy, client: caller };
}
