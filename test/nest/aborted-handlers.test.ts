import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, describe, expect, test } from '@jest/globals';
import { type CallHandler, type ExecutionContext, UseGuards } from '@nestjs/common';
import { Ctx, MessagePattern } from '@nestjs/microservices';
import { RSocketContext, RSocketController } from 'nestjs-rsocket';
import { defer } from 'rxjs';
import { serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

let state: 'idle' | 'waiting' | 'aborted';
beforeEach(() => void (state = 'idle'));

function wait(context: RSocketContext) {
  state = 'waiting';
  return sleep(60_000, true, { signal: context.getSignal() }).finally(() => (state = 'aborted'));
}

const waitingGuard = { canActivate: (host: ExecutionContext) => wait(host.switchToRpc().getContext()) };
const passing = { intercept: (_: unknown, next: CallHandler) => next.handle() };

// prettier-ignore
@RSocketController()
class Waiting {
  @MessagePattern('promise') promise(@Ctx() context: RSocketContext) { return wait(context); }
  @MessagePattern('observable') observable(@Ctx() context: RSocketContext) { return defer(() => wait(context)); }
  @MessagePattern('generator') async *generator(@Ctx() context: RSocketContext) { yield await wait(context); }
  @MessagePattern('guard') @UseGuards(waitingGuard) guard() {}
  @MessagePattern('own') own() { return sleep(1, 0, { signal: AbortSignal.abort() }); }
  @MessagePattern('ping') ping() { return 'pong'; }
}

describe.each([
  ['without interceptors', []],
  ['behind an interceptor', [passing]],
])('%s', (_, interceptors) => {
  const start = () => serve([Waiting], { configure: (app) => app.useGlobalInterceptors(...interceptors) });

  test.each(['promise', 'observable', 'generator', 'guard'])(
    'the %s that obeys a cancel logs nothing',
    async (route) => {
      const { client, logs } = await start();
      const subscription = client.request(route).subscribe();
      await until(() => state === 'waiting');
      subscription.unsubscribe();
      await until(() => state === 'aborted');
      expect([await all(client.request('ping')), logs]).toEqual([['pong'], []]);
    },
  );

  test("an abort that is the handler's own is a failure", async () => {
    const { client, logs } = await start();
    expect((await failureOf(client.request('own'))).message).toBe('Internal server error');
    expect(logs).toEqual([expect.stringContaining('AbortError')]);
  });
});
