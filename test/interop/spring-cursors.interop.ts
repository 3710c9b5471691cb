import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { MessagePattern } from '@nestjs/microservices';
import { ConnectPattern, Cursor, isGap, RSocketController, Topics } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { all, failureOf, until } from '../support/waiting.js';
import { numbers, publishAll } from '../topics/support.js';
import { succeeded } from './harness/side.js';
import { BUILD_TIMEOUT_MS, SpringApp } from './harness/spring.js';

let spring: SpringApp;
beforeAll(async () => void (spring = await SpringApp.start()), BUILD_TIMEOUT_MS);
afterAll(() => spring?.stop());

async function proxyTo(url: string) {
  const proxy = await TcpProxy.to(url);
  afterTest(() => proxy.close());
  return proxy;
}

test("a Spring server's cursors carry a stream through a cut, and a route without them is a gap", async () => {
  const proxy = await proxyTo(await spring.listen('tcp', {}));
  const client = clientFor(proxy.url);
  const cut = proxy.cutAfter(5000, 'down');
  expect(await all(client.stream('rows', '500', { resubscribe: true }))).toEqual(numbers(500, 1));
  await cut;
  expect(proxy.arrivals).toBe(2);
  expect(isGap(await failureOf(client.stream('count', '5', { after: '2' })))).toBe(true);
});

test('a Spring client follows a quiet topic through a drain, to another server', async () => {
  const topics = new Topics();
  const starts: unknown[] = [];

  @RSocketController()
  class News {
    @ConnectPattern('login')
    login() {}

    @MessagePattern('news')
    news(@Cursor() after?: string) {
      starts.push(after);
      return topics.subscribe('news', { after });
    }
  }

  const [first, second] = [await serve([News], { server: { gracePeriodMs: 600_000 } }), await serve([News])];
  const proxy = await proxyTo(first.url);
  const java = await spring.connect(proxy.url);
  const start = await topics.cursor('news');
  const outcome = java.perform({ op: 'follow', route: 'news', take: 4 });
  await until(() => starts.length === 1 && proxy.passed.down > start.length);
  proxy.refuses = true;
  await first.app.close();
  await publishAll(topics, 'news', ['a', 'b', 'c', 'd']);
  Object.assign(proxy, { target: second.url, refuses: false });
  expect([succeeded(await outcome), starts]).toEqual([
    ['a', 'b', 'c', 'd'],
    [undefined, start],
  ]);
});
