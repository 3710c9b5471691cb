import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import * as rxjs from 'rxjs';
import { serve } from '../support/nest.js';
import { all } from '../support/waiting.js';

const require = createRequire(import.meta.url);
/** RxJS's own bundle is a whole copy, with classes of its own. */
const second: typeof rxjs = require(join(dirname(require.resolve('rxjs/package.json')), 'dist/bundles/rxjs.umd.js'));

const TOTAL = 600;
const PADDING = 'x'.repeat(16 * 1024);

async function start() {
  const upstream = { pulled: 0 };
  // prettier-ignore
  @Controller()
  class Origin {
    @MessagePattern('ping') ping() { return 'pong'; }
    @MessagePattern('large') *large() { while (upstream.pulled < TOTAL) yield { n: upstream.pulled++, PADDING }; }
  }
  const { client: origin } = await serve([Origin]);
  const large = () => origin.stream<{ n: number }>('large');
  const shared = large().pipe(
    second.map(({ n }) => n),
    second.share(),
  );
  // prettier-ignore
  @Controller()
  class Gateway {
    @MessagePattern('ping') ping() { return origin.request('ping'); }
    @MessagePattern('piped') piped() { return large().pipe(second.map((item) => item)); }
    @MessagePattern('switched') switched() { return second.of(0).pipe(second.switchMap(large)); }
    @MessagePattern('mixed') mixed() { return second.from(large()).pipe(rxjs.tap({}), second.filter(Boolean)); }
    @MessagePattern('shared') shared() { return shared; }
  }
  return { upstream, client: (await serve([Gateway])).client };
}

test.each(['piped', 'switched', 'mixed'])(
  "a relay that is %s with a second RxJS follows its reader's pace",
  async (route) => {
    expect(second.Subscriber).not.toBe(rxjs.Subscriber);
    const { client, upstream } = await start();
    let expected = 0;
    for await (const { n } of client.stream<{ n: number }>(route, 0, { prefetch: 1 })) {
      expect(n).toBe(expected++);
      if (n > 0) continue;
      // Waits until several round trips through both servers have pulled nothing more.
      for (let calm = 0; calm < 5; calm++) {
        const before = upstream.pulled;
        await all(client.request('ping'));
        if (upstream.pulled > before) calm = 0;
      }
      expect(upstream.pulled).toBeLessThan(TOTAL / 4);
    }
    expect(expected).toBe(TOTAL);
  },
);

test('a stalled reader does not hold back an upstream that a second RxJS shares', async () => {
  const { client } = await start();
  const stalled = client.stream('shared', 0, { prefetch: 1 })[Symbol.asyncIterator]();
  const [, items] = await Promise.all([stalled.next(), all(client.stream('shared'))]);
  expect(items.at(-1)).toBe(TOTAL - 1);
  await stalled.return!();
});
