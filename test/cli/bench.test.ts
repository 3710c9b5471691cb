import { expect, test } from '@jest/globals';
import { decode } from 'cborg';
import { RSocketError } from 'nestjs-rsocket/core';
import { Tally } from '../../lib/cli/bench-report.js';
import { afterTest } from '../support/cleanup.js';
import { cli, output, rawServer, Sink, start, startEcho, text } from '../support/cli.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/waiting.js';

const report = async (...argv: string[]) => JSON.parse(await output(['bench', '-q', '--json', ...argv]));

test('bench makes as many calls as asked, with as many in flight', async () => {
  const waiting: (() => void)[] = [];
  const batches: number[] = [];
  const { url } = await rawServer({
    requestResponse: () =>
      new Promise<void>((resolve) => {
        if (waiting.push(resolve) !== 5) return;
        setImmediate(() => {
          batches.push(waiting.length);
          for (const answer of waiting.splice(0)) answer();
        });
      }),
  });
  const { succeeded, seconds, callsPerSecond } = await report(url, '-c', '5', '-n', '20', '--warmup', '5');
  expect([succeeded, batches]).toEqual([20, [5, 5, 5, 5, 5]]);
  expect((callsPerSecond * seconds) / 20).toBeCloseTo(1, 1);
});

test.each([
  [['--request'], 10],
  [['--fnf'], 0],
  [['--stream'], 1000],
  [['--stream', '--take', '7', '--limitRate', '2'], 70],
  [['--channel'], 10],
])('bench %j counts its results', async (flags, results) => {
  const { url } = await startEcho(undefined, '--repeat', '100');
  expect(await report(url, '-n', '10', ...flags)).toMatchObject({ succeeded: 10, failed: 0, results });
});

test('generated data has exactly its size, and is a value where one fits', async () => {
  const { url, requests } = await rawServer();
  const sizes = [0, 5, 30, 31, 32, 263, 264, 265, 65_545, 65_546, 65_547];
  for (const size of sizes) await report(url, '-n', '1', '--dmt', 'cbor', '--size', String(size));
  expect(requests.map(({ data }) => data.length)).toEqual(sizes);
  for (const { data } of requests.slice(2)) expect(Object.keys(decode(new Uint8Array(data)))[0]).toMatch(/^data/);
  await report(url, '-n', '1', '--size', '13');
  await report(url, '-n', '1', '-d', 'mine');
  expect(requests.slice(-2).map(({ data }) => text(data))).toEqual(['{"data":"xx"}', 'mine']);
});

test('percentiles are those of the calls that succeeded', () => {
  const tally = new Tally();
  for (let ms = 1000; ms > 0; ms--) tally.succeed(ms, 1);
  tally.fail(new Error());
  const { latencyMs } = tally.report();
  const exact = { min: 1, mean: 500.5, p50: 500, p90: 900, p99: 990, 'p99.9': 999, max: 1000 };
  for (const [name, ms] of Object.entries(exact)) expect(latencyMs![name] / ms).toBeCloseTo(1, 2);
});

test('failed calls are counted, and exit with 1', async () => {
  let calls = 0;
  const { url } = await rawServer({
    requestResponse: (payload) => (++calls % 4 ? payload : Promise.reject(new RSocketError(`No. ${calls}`))),
  });
  const { code, out, err } = await cli(['bench', url, '-n', '12', '-q']);
  expect([code, err]).toEqual([1, 'nestjs-rsocket: 3 calls failed. The first: APPLICATION_ERROR (0x201): No. 4\n']);
  expect(out).toMatch(/Calls +9 succeeded, 3 failed.*\nRate .* calls\/s.*\nLatency +min .* p50 .* p99 .* max /);
});

test('progress goes to standard error, and Ctrl-C reports on what has finished', async () => {
  let calls = 0;
  const { url } = await rawServer({ requestResponse: (payload) => (++calls > 5 ? new Promise(() => {}) : payload) });
  const stderr = Object.assign(new Sink(), { isTTY: true });
  const { interrupt } = start(['bench', url, '-n', '20', '--json'], { stderr });
  await until(() => stderr.text.includes('5 of 20 calls (25%)'));
  const { code, out, err } = await interrupt();
  expect([code, JSON.parse(out)]).toMatchObject([130, { succeeded: 5, failed: 0 }]);
  expect(err.endsWith('0 failed\r\x1b[K')).toBe(true);
});

test('fire-and-forget leaves the event loop a turn, so it can be interrupted', async () => {
  const { url, requests } = await rawServer();
  const { interrupt } = start(['bench', url, '--fnf', '-n', '2000000000', '--size', '0']);
  await until(() => requests.length);
  expect((await interrupt()).code).toBe(130);
});

test('a lost connection ends the benchmark with 3', async () => {
  const { url, requests } = await rawServer();
  const proxy = await TcpProxy.to(url);
  afterTest(() => proxy.close());
  const { ended } = start(['bench', proxy.url, '-n', '2000000000']);
  await until(() => requests.length);
  proxy.cut();
  expect(await ended).toMatchObject({ code: 3, out: expect.stringContaining('succeeded') });
});
