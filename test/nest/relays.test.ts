import { describe, expect, test } from '@jest/globals';
import { Controller, type INestMicroservice } from '@nestjs/common';
import { Ctx, MessagePattern, Payload } from '@nestjs/microservices';
import { type ClientRSocketOptions, RSocketContext } from 'nestjs-rsocket';
import { map, of, share, Subject, switchMap } from 'rxjs';
import { serve } from '../support/nest.js';
import { all, until } from '../support/waiting.js';

const TOTAL = 600;
const PADDING = 'x'.repeat(16 * 1024);

async function start(options: { configure?: (app: INestMicroservice) => unknown; client?: ClientRSocketOptions } = {}) {
  const upstream = { pulled: 0, ended: 0, quiet: new Subject() };
  // prettier-ignore
  @Controller()
  class Origin {
    @MessagePattern('ping') ping() { return 'pong'; }
    @MessagePattern('quiet') quiet() { return upstream.quiet; }
    @MessagePattern('large') *large() {
      try { while (upstream.pulled < TOTAL) yield { n: upstream.pulled++, PADDING }; } finally { upstream.ended++; }
    }
  }
  const { client: origin } = await serve([Origin], { client: options.client });
  const shared = origin.stream<{ n: number }>('large').pipe(
    map(({ n }) => n),
    share(),
  );
  // prettier-ignore
  @Controller()
  class Gateway {
    @MessagePattern('stream') stream(route: string) { return origin.stream(route); }
    @MessagePattern('promised') async promised(route: string) { return origin.stream(route); }
    @MessagePattern('send') send(route: string) { return origin.send(route, 0); }
    @MessagePattern('piped') piped(route: string) { return origin.stream(route).pipe(map((item) => item)); }
    @MessagePattern('switched') switched(route: string) { return of(route).pipe(switchMap((to) => origin.send(to, 0))); }
    @MessagePattern('delegated') async *delegated(@Payload() route: string, @Ctx() context: RSocketContext) {
      yield* origin.stream(route, undefined, { signal: context.getSignal() });
    }
    @MessagePattern('shared') shared() { return shared; }
  }
  const { client, logs } = await serve([Gateway], { configure: options.configure });

  /** Waits until several round trips through both servers have pulled nothing more. */
  async function settle() {
    for (let calm = 0; calm < 5; calm++) {
      const before = upstream.pulled;
      await all(client.request('stream', 'ping'));
      if (upstream.pulled > before) calm = 0;
    }
  }
  return { upstream, client, logs, settle };
}

const intercepted = {
  configure: (app: INestMicroservice) => app.useGlobalInterceptors({ intercept: (_, next) => next.handle() }),
};
const hooked = { configure: (app: INestMicroservice) => app.registerPreRequestHook((_, next) => next()) };
const deserialized = { client: { deserializer: { deserialize: (packet: never) => packet } } };

describe.each([
  ['stream', '', {}],
  ['promised', '', {}],
  ['send', '', {}],
  ['piped', '', {}],
  ['switched', '', {}],
  ['delegated', '', {}],
  ['stream', ' behind an interceptor', intercepted],
  ['piped', ' behind an interceptor', intercepted],
  ['piped', ' behind a pre-request hook', hooked],
  ['delegated', ' behind a pre-request hook', hooked],
  ['piped', ' with a deserializer', deserialized],
])('the relay %p%s', (route, _, options) => {
  test("follows its reader's pace, loses nothing, and passes on cancellation", async () => {
    const { client, upstream, settle } = await start(options);
    let expected = 0;
    let ahead = 0;
    for await (const { n } of client.stream<{ n: number }>(route, 'large', { prefetch: 1 })) {
      expect(n).toBe(expected++);
      if (n === 0) {
        await settle();
        expect(upstream.pulled).toBeLessThan(TOTAL / 4);
        ahead = upstream.pulled;
      }
      if (n > ahead) break;
    }
    await until(() => upstream.ended === 1);
    expect(upstream.pulled).toBeLessThan(TOTAL);
  });

  test('cancels quiet upstreams, and logs nothing', async () => {
    const { client, upstream, logs, settle } = await start(options);
    const subscription = client.stream(route, 'quiet').subscribe();
    await until(() => upstream.quiet.observed);
    subscription.unsubscribe();
    await until(() => !upstream.quiet.observed, 5000);
    await settle();
    expect(logs).toEqual([]);
  });
});

test('a reader that stalls does not hold back an upstream that it shares', async () => {
  const { client, upstream } = await start();
  const stalled = client.stream('shared', 0, { prefetch: 1 })[Symbol.asyncIterator]();
  const [, items] = await Promise.all([stalled.next(), all(client.stream('shared'))]);
  expect([items.at(-1), upstream.pulled]).toEqual([TOTAL - 1, TOTAL]);
  expect((await stalled.next()).value).toBe(1);
  await stalled.return!();
});
