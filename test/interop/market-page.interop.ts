import { lookup } from 'node:dns/promises';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import type { Page } from 'playwright-core';
import { call } from '../samples/http.js';
import { runScript, type Script, START_TIMEOUT_MS } from '../samples/script.js';
import { useChromium } from '../support/chromium.js';
import { afterTest } from '../support/cleanup.js';
import { RedisServer } from '../support/redis.js';
import { until } from '../support/waiting.js';

const open = useChromium();
let market: Script;
beforeAll(async () => void (market = await runScript('start:market')), START_TIMEOUT_MS);
afterAll(() => market?.kill());

const figure = async (page: Page, id: string) => Number(await page.textContent(`#${id}`));

async function receiveMore(page: Page, count: number) {
  const goal = (await figure(page, 'received')) + count;
  await until(async () => (await figure(page, 'received')) >= goal);
}

async function expectUnbroken(page: Page) {
  const texts = await Promise.all(
    ['lost', 'repeated', 'gaps', 'status', 'error'].map((id) => page.textContent(`#${id}`)),
  );
  expect(texts).toEqual(['0', '0', '0', 'connected', '']);
}

test('the page draws live prices, says that they are simulated, and follows a pushed price', async () => {
  const page = await open(market.url);
  await page.getByRole('link', { name: 'BOLT' }).click();
  await page.waitForURL(/BOLT/);
  await receiveMore(page, 20);
  expect(await page.textContent('header')).toContain('Simulated prices');
  const pixelsOfLine = () =>
    page.$eval('canvas', (canvas) => {
      const { data } = canvas.getContext('2d')!.getImageData(0, 0, canvas.width, canvas.height);
      return new Uint32Array(data.buffer).filter((pixel) => pixel === 0xffa8d64f).length;
    });
  await until(async () => (await pixelsOfLine()) > 20);

  expect(await figure(page, 'price')).toBeLessThan(100);
  await call(`${market.url}/prices`, 'POST', { symbol: 'BOLT', price: 5000 });
  await until(async () => (await figure(page, 'price')) > 4000);
});

test('a slow reader falls behind, is sent no more than its prefetch ahead, and catches up', async () => {
  const page = await open('about:blank');
  let sent = 0;
  page.on('websocket', (socket) =>
    socket.on('framereceived', ({ payload }) => void (payload.includes('"sequence"') && sent++)),
  );
  await page.goto(`${market.url}/?symbol=CRUX`);
  await receiveMore(page, 5);
  await page.getByRole('slider').fill('500');
  await until(async () => (await figure(page, 'behind')) > 2);

  // The prefetch of 8, and one more since the page's figure may be a moment old.
  const sentSoFar = sent;
  expect(sentSoFar).toBeGreaterThan(8);
  expect(sentSoFar - (await figure(page, 'received'))).toBeLessThanOrEqual(9);
  await page.getByRole('slider').fill('0');
  await until(async () => (await figure(page, 'behind')) < 1);
  await expectUnbroken(page);
});

test('after each cut the same stream goes on over a new socket, with nothing lost or repeated', async () => {
  const page = await open(market.url);
  await receiveMore(page, 5);
  for (const cuts of [1, 2]) {
    await page.getByRole('button', { name: 'Cut the link' }).click();
    await until(async () => (await figure(page, 'cuts')) === cuts);
    await receiveMore(page, 10);
  }
  await expectUnbroken(page);
});

test(
  'on Redis, the chart goes on while the server that feeds it is killed',
  async () => {
    const redis = await RedisServer.start();
    afterTest(() => redis.close());
    const shared = await runScript('start:market', { REDIS_URL: redis.url });
    afterTest(() => shared.kill());
    const page = await open('about:blank');
    const feeders = new Set<string>();
    page.on('websocket', (socket) =>
      socket.on(
        'framereceived',
        ({ payload }) => void (payload.includes('"sequence"') && feeders.add(new URL(socket.url()).port)),
      ),
    );
    await page.goto(shared.url);
    await receiveMore(page, 20);
    const [, pid] = new RegExp(`:${[...feeders][0]}/?, process (\\d+)`).exec(shared.output())!;
    process.kill(Number(pid), 'SIGKILL');
    await until(() => feeders.size === 2);
    await receiveMore(page, 40);
    await expectUnbroken(page);
    await shared.pressCtrlC();
    expect(shared.output()).toContain('Stopped.');
  },
  START_TIMEOUT_MS,
);

test("markup in the service's words stays text", async () => {
  const markup = '<img src=data:, onerror=alert(1)>';
  const page = await open(`${market.url}/?${new URLSearchParams({ symbol: markup })}`);
  expect(await page.locator('#error:not(:empty)').textContent()).toContain(`There is no symbol "${markup}"`);
  expect(await page.locator('img').count()).toBe(0);
});

test('the page also works as 127.0.0.1 or [::1], whichever localhost is', async () => {
  const { address } = await lookup('localhost');
  const page = await open(market.url.replace('localhost', address.includes(':') ? `[${address}]` : address));
  await receiveMore(page, 1);
  expect(await page.textContent('#status')).toBe('connected');
});

test('Ctrl-C with the page open stops the sample without a warning', async () => {
  const page = await open(market.url);
  await receiveMore(page, 1);
  const before = market.output().length;
  await market.pressCtrlC();
  await until(async () => (await page.textContent('#status')) === 'reconnecting');
  expect(market.output().slice(before)).toContain('Stopped.');
  expect(market.output().slice(before)).not.toMatch(/error|warn/i);
});
