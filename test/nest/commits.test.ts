import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { MessagePattern, RpcException } from '@nestjs/microservices';
import { concatWith, defer, ignoreElements, NEVER, of, type OperatorFunction, tap } from 'rxjs';
import { serve } from '../support/nest.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';

// prettier-ignore
@Controller()
class Orders {
  @MessagePattern('value') value() { return 'placed'; }
  @MessagePattern('promise') async promise() { return 'placed'; }
  @MessagePattern('observable') observable() { return of('placed'); }
  @MessagePattern('generator') async *generator() { yield 'placed'; }
  @MessagePattern('endless') endless() { return of('placed').pipe(concatWith(NEVER)); }
}

const behind = (operator: OperatorFunction<unknown, unknown>) =>
  serve([Orders], {
    configure: (app) => app.useGlobalInterceptors({ intercept: (_, next) => next.handle().pipe(operator) }),
  });
const committing = (commit: () => Promise<unknown>) => concatWith(defer(commit).pipe(ignoreElements()));

describe.each(['value', 'promise', 'observable', 'generator', 'endless'])(
  'request() to a handler of the form %p',
  (route) => {
    test('lets an interceptor complete', async () => {
      const events: string[] = [];
      const { client } = await behind(
        tap({ complete: () => events.push('commit'), unsubscribe: () => events.push('rollback') }),
      );
      expect(await all(client.request(route))).toEqual(['placed']);
      expect(events).toEqual(['commit']);
    });

    test('is answered after an async commit', async () => {
      let isCommitted = false;
      const { client } = await behind(
        committing(async () => {
          for (let turn = 0; turn < 20; turn++) await nextTurn();
          isCommitted = true;
        }),
      );
      expect(await all(client.request(route))).toEqual(['placed']);
      expect(isCommitted).toBe(true);
    });

    test('fails if the commit does', async () => {
      const { client } = await behind(
        committing(() => nextTurn().then(() => Promise.reject(new RpcException('Conflict')))),
      );
      expect((await failureOf(client.request(route))).message).toBe('Conflict');
    });
  },
);

test('a commit that takes over a second no longer holds the reply, and its failure is logged', async () => {
  const commit = deferred();
  const { client, logs } = await behind(committing(() => commit.promise));
  expect(await all(client.request('value'))).toEqual(['placed']);
  commit.reject(new Error('Disk full'));
  await until(() => logs.join().includes('Disk full'));
});
