import { type NestInterceptor, UseInterceptors } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import {
  type ClientInterceptor,
  type ClientRSocketOptions,
  ConnectPattern,
  Cursor,
  RSocketController,
  RSocketRecord,
  Topics,
} from 'nestjs-rsocket';
import { map, type Observable, range } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';

export interface Row {
  id: number;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- A test may give operators of any type.
export type Change = (rows: Observable<any>) => any;

interface Pipelines {
  /** Each is an interceptor. The first is the outermost, and so the last to see an item. */
  server?: Change[];
  client?: Change[];
  login?: () => unknown;
  options?: ClientRSocketOptions;
}

const recordOf = (id: number) => new RSocketRecord({ id }, { metadata: { id }, cursor: `${id}` });

/** A server of numbered rows and its client, with a proxy between them and interceptors at both ends. */
export async function startPipelines({ server = [], client = [], login, options }: Pipelines) {
  const topics = new Topics();
  const made = { count: 0 };
  const onServer = server.map((change): NestInterceptor => ({ intercept: (_, next) => change(next.handle()) }));
  const onClient = client.map((change): ClientInterceptor => (call, next) => change(next(call))); // prettier-ignore

  @RSocketController()
  @UseInterceptors(...onServer)
  class Rows {
    @MessagePattern('generator')
    *generator(@Payload() count: number, @Cursor() after = '-1') {
      for (let id = Number(after) + 1; id < count; id++) yield (made.count++, recordOf(id));
    }

    @MessagePattern('observable')
    observable(@Payload() count: number, @Cursor() after = '-1') {
      return range(Number(after) + 1, count - Number(after) - 1).pipe(map(recordOf));
    }

    @MessagePattern('topic')
    topic(@Cursor() after?: string) {
      return topics.subscribe('rows', { after });
    }
  }

  @RSocketController()
  class Login {
    @ConnectPattern()
    login() {
      return login?.();
    }
  }

  const served = await serve([Rows, Login]);
  const logger = recordingLogger();
  async function connect() {
    const proxy = await TcpProxy.to(served.url);
    afterTest(() => proxy.close());
    const reconnect = { minDelayMs: 1, maxDelayMs: 20 };
    return { proxy, client: clientFor(proxy.url, { interceptors: onClient, logger, reconnect, ...options }) };
  }
  return {
    ...(await connect()),
    connect,
    made,
    publish: (id: number) => topics.publish('rows', { id }),
    logs: () => [...served.logs, ...logger.lines],
  };
}
