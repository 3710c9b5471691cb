import { expect, test } from '@jest/globals';
import { listen, type RSocketStream } from 'nestjs-rsocket/core';
import { afterTest } from '../support/cleanup.js';
import { output, rawServer, Sink, start } from '../support/cli.js';
import { Flag, frame, RawPeer } from '../support/raw-peer.js';
import { deferred, until } from '../support/waiting.js';

/** Streams numbers without end, and notes what it is asked. */
async function counter(padding = 0) {
  const seen = {
    credits: [] as number[],
    sent: 0,
    cancelled: deferred(),
    stream: undefined as RSocketStream | undefined,
  };
  function* numbers() {
    for (;;) yield { data: String(++seen.sent).padEnd(padding) };
  }
  const { url } = await rawServer({
    requestStream(_payload, stream) {
      seen.stream = stream;
      seen.credits.push(stream.credit);
      stream.send(numbers());
      return { onRequest: (n) => seen.credits.push(n), onCancel: seen.cancelled.resolve };
    },
  });
  return { url, seen };
}

test.each(['--take', '--requestn'])('%s asks for no more than it takes, and cancels', async (flag) => {
  const { url, seen } = await counter();
  expect(await output([url, '--stream', flag, '3'])).toBe('1\n2\n3\n');
  await seen.cancelled.promise;
  expect(seen.credits).toEqual([3]);
});

test.each([
  ['8', '22', [8, 6, 6, 2]],
  ['1', '3', [1, 1, 1]],
])('--limitRate %s tops its credit up as results are written', async (rate, take, credits) => {
  const { url, seen } = await counter();
  const out = await output([url, '--stream', '--limitRate', rate, '--take', take, '--delayElements', '1']);
  expect(out.split('\n').at(-2)).toBe(take);
  await seen.cancelled.promise;
  expect(seen.credits).toEqual(credits);
});

test('a reader that stalls stops the credit, and then misses nothing', async () => {
  const { url, seen } = await counter(4096);
  const stdout = new Sink().stall();
  const { ended } = start([url, '--stream', '--take', '500'], { stdout });
  await until(() => stdout.writableNeedDrain && seen.stream?.credit === 0);
  // A whole call is time enough for credit to arrive, had any been sent.
  await output([url]);
  expect([seen.credits, seen.sent]).toEqual([[64], 64]);
  stdout.release();
  const { code, out } = await ended;
  expect(code).toBe(0);
  expect(out.trimEnd().split('\n').map(Number)).toEqual(Array.from({ length: 500 }, (_, index) => index + 1));
});

test.each([
  ['EPIPE', 0, ''],
  ['ENOSPC', 6, 'nestjs-rsocket: The output could not be written: no good\n'],
])('%s on the output cancels the stream', async (code, exitCode, err) => {
  const { url, seen } = await counter(4096);
  const { ended, stdout } = start([url, '--stream'], { stdout: new Sink().stall() });
  await until(() => stdout.writableNeedDrain);
  stdout.destroy(Object.assign(new Error('no good'), { code }));
  expect(await ended).toMatchObject({ code: exitCode, err });
  await seen.cancelled.promise;
});

test('a server that ignores credit cannot fill the memory behind a stalled reader', async () => {
  const { url, accepted, close } = await RawPeer.listen();
  afterTest(close);
  const stdout = new Sink().stall();
  const { ended } = start([url, '--stream', '--limitRate', '2', '--limits', 'maxBufferedBytes=100000'], { stdout });
  const server = await accepted;
  await server.take(2);
  await server.send(frame('KEEPALIVE', 0)).next();
  server.send(...Array(20).fill(frame('PAYLOAD', 1, { flags: Flag.NEXT, data: 'x'.repeat(20_000) })));
  while ((await server.next()).type !== 'CANCEL');
  stdout.release();
  expect(await ended).toMatchObject({ code: 1, err: expect.stringContaining('limits.maxBufferedBytes (100000)') });
});

test('Ctrl-C cancels a stream whose reader has stalled', async () => {
  const { url, seen } = await counter(4096);
  const { stdout, interrupt } = start([url, '--stream'], { stdout: new Sink().stall() });
  await until(() => stdout.writableNeedDrain);
  expect(await interrupt()).toMatchObject({ code: 130, err: '' });
  await seen.cancelled.promise;
});

test('Ctrl-C cancels a request, and a channel that waits for input', async () => {
  const events: string[] = [];
  const { url } = await rawServer({
    requestResponse(_payload, { signal }) {
      events.push('request');
      return new Promise(() => signal.addEventListener('abort', () => events.push(signal.reason.errorCodeName)));
    },
    requestChannel() {
      events.push('channel');
      return { onCancel: () => events.push('cancel'), onError: () => events.push('error') };
    },
  });
  for (const flag of ['--request', '--channel']) {
    const { stdin, interrupt } = start([url, flag]);
    stdin.write('first\n');
    await until(() => events.includes(flag.slice(2)));
    expect((await interrupt()).code).toBe(130);
    await until(() => events.length % 2 === 0);
  }
  expect(events).toEqual(['request', 'CANCELED', 'channel', 'cancel']);
});

test('Ctrl-C ends a wait for input, and a wait for SETUP', async () => {
  const arrived = deferred();
  const server = await listen({ url: 'tcp://127.0.0.1:0', gracePeriodMs: 0 }, () => {
    arrived.resolve();
    return new Promise(() => undefined);
  });
  afterTest(() => server.close());
  expect((await start([server.urls[0], '-d', '-']).interrupt()).code).toBe(130);
  const { interrupt } = start([server.urls[0]]);
  await arrived.promise;
  expect(await interrupt()).toEqual({ code: 130, out: '', err: '' });
});
