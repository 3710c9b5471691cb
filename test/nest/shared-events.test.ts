import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { Controller, type INestMicroservice } from '@nestjs/common';
import { EventPattern, RpcException } from '@nestjs/microservices';
import { RSocketController } from 'nestjs-rsocket';
import { serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

describe.each([
  ['without interceptors', () => {}],
  [
    'behind an interceptor',
    (app: INestMicroservice) => app.useGlobalInterceptors({ intercept: (_, next) => next.handle() }),
  ],
])('several handlers of one event, %s,', (_, configure) => {
  async function listeners() {
    const finished: string[] = [];
    async function* work(name: string) {
      for (let step = 0; step < 3; step++) yield await nextTurn(step);
      finished.push(name);
    }
    // prettier-ignore
    @Controller()
    class Mail {
      @EventPattern('placed') async *mail(_: unknown) { yield* work('mail'); }
      @EventPattern('refused') async *refuse(_: unknown) { yield 1; throw new RpcException('No'); }
    }
    // prettier-ignore
    @RSocketController()
    class Stock {
      @EventPattern(['placed', 'refused']) async *stock() { yield* work('stock'); }
      @EventPattern(['placed', 'refused']) async audit() { return work('audit'); }
      @EventPattern(['placed', 'refused']) count() { finished.push('count'); }
    }
    return { finished, ...(await serve([Mail, Stock], { configure })) };
  }

  test('all run to their end', async () => {
    const { client, finished } = await listeners();
    client.emit('placed', 1);
    await until(() => finished.length === 4);
    expect(finished.sort()).toEqual(['audit', 'count', 'mail', 'stock']);
  });

  test('have all finished when a request is answered', async () => {
    const { client, finished } = await listeners();
    expect(await all(client.request('placed'))).toEqual([]);
    expect(finished).toHaveLength(4);
  });

  test('are not stopped by one that fails', async () => {
    const { client, finished } = await listeners();
    expect((await failureOf(client.request('refused'))).message).toBe('No');
    expect(finished.sort()).toEqual(['audit', 'count', 'stock']);
  });
});
