import { lookup } from 'node:dns/promises';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import type { Page } from 'playwright-core';
import { call } from '../samples/http.js';
import { runScript, type Script, START_TIMEOUT_MS } from '../samples/script.js';
import { useChromium } from '../support/chromium.js';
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

test('a slow reader slows the service, which is never more than the prefetch ahead', async () => {
  const page = await open('about:blank');
  let made = 0;
  page.on('websocket', (socket) =>
    socket.on('framereceived', ({ payload }) => {
      const sequence = /"sequence":(\d+)/.exec(payload.toString())?.[1];
      if (sequence) made = Number(sequence);
    }),
  );
  await page.goto(`${market.url}/?symbol=CRUX`);
  await until(async () => (await figure(page, 'produced')) > 3);
  await page.getByRole('slider').fill('500');
  await receiveMore(page, 6);
  await until(async () => (await figure(page, 'produced')) === 2 && (await figure(page, 'consumed')) === 2);

  // The prefetch of 2, and one more since the page's figure may be a moment old.
  const madeSoFar = made;
  expect(madeSoFar).toBeGreaterThan(6);
  expect(madeSoFar - (await figure(page, 'received'))).toBeLessThanOrEqual(3);
});

test('after each cut the same stream goes on over a new socket, with nothing lost or repeated', async () => {
  const page = await open(market.url);
  await receiveMore(page, 5);
  let sockets = 0;
  page.on('websocket', () => sockets++);
  for (const cuts of [1, 2]) {
    await page.getByRole('button', { name: 'Cut the link' }).click();
    await until(async () => (await figure(page, 'resumed')) === cuts);
    await receiveMore(page, 10);
  }
  expect([sockets, await figure(page, 'lost'), await figure(page, 'repeated')]).toEqual([2, 0, 0]);
  expect([await page.textContent('#status'), await page.textContent('#error')]).toEqual(['connected', '']);
});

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

test('Ctrl-C with the page open ends its feed, and the sample stops without a warning', async () => {
  const page = await open(market.url);
  await receiveMore(page, 1);
  const before = market.output().length;
  await market.pressCtrlC();
  expect(await page.locator('#error:not(:empty)').textContent()).toBe('The market has closed.');
  expect(market.output().slice(before)).toContain('Stopped.');
  expect(market.output().slice(before)).not.toMatch(/error|warn/i);
});
