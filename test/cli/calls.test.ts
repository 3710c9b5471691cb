import { expect, test } from '@jest/globals';
import { listen, RSocketError } from 'nestjs-rsocket/core';
import { afterTest } from '../support/cleanup.js';
import { cli, output, rawServer, start, startEcho, text } from '../support/cli.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/waiting.js';

test.each([
  [[], 'a\n'],
  [['--request'], 'a\n'],
  [['--stream'], 'a\na\na\n'],
  [['--im', 'REQUEST_STREAM'], 'a\na\na\n'],
  [['--channel', '-i', 'b'], 'a\nb\n'],
  [['--stream', '-q'], ''],
])('%j writes each result on a line', async (flags, expected) => {
  const { url } = await startEcho(undefined, '--repeat', '3');
  expect(await output([url, '-d', 'a', ...flags])).toBe(expected);
});

test('an empty response writes nothing, and an empty item an empty line', async () => {
  expect(await output([(await rawServer()).url])).toBe('');
  expect(await output([(await startEcho()).url])).toBe('\n');
});

test('a large fire-and-forget has gone out when the command ends', async () => {
  const { url, requests } = await rawServer();
  await output([url, '--fnf', '--rawInput', '-d', '-'], { input: Buffer.alloc(20 << 20) });
  await until(() => requests.length);
  expect(requests[0].data.length).toBe(20 << 20);
});

test.each(['-m', '-i'])('--metadataPush pushes what %s gives', async (flag) => {
  const { url, requests } = await rawServer();
  await output([url, '--metadataPush', flag, '{"a":1}']);
  await until(() => requests.length);
  expect(text(requests[0].metadata)).toBe('{"a":1}');
});

test('a channel answers each line as it is typed', async () => {
  const { stdin, stdout, ended } = start([(await startEcho()).url, '--channel']);
  for (const line of ['one', 'two']) {
    stdin.write(`${line}\n`);
    await until(() => stdout.text.includes(line));
  }
  stdin.end();
  expect(await ended).toEqual({ code: 0, out: 'one\ntwo\n', err: '' });
});

test.each(['1', '64'])('a long channel keeps its order with --limitRate %s', async (rate) => {
  const input = Array.from({ length: 1000 }, (_, index) => `${index}\n`).join('');
  expect(await output([(await startEcho()).url, '--channel', '--limitRate', rate], { input })).toBe(input);
});

test('a channel completes without credit, goes on after the replies, and stops when told', async () => {
  const stingy = await rawServer({
    requestChannel: (first, stream) => ({ onComplete: () => stream.send([first]) }),
  });
  expect(await output([stingy.url, '--channel'], { input: 'only\n' })).toBe('only\n');

  const items: string[] = [];
  const silent = await rawServer({
    requestChannel(_first, stream) {
      stream.complete();
      stream.request(2);
      return { onNext: ({ data }) => items.push(text(data)) === 2 && stream.cancel() };
    },
  });
  const { stdin, ended } = start([silent.url, '--channel']);
  stdin.write('a\nb\nc\nd\n');
  expect(await ended).toEqual({
    code: 0,
    out: '',
    err: 'nestjs-rsocket: The server wanted no more input. Items sent: 3.\n',
  });
  expect(items).toEqual(['b', 'c']);
});

test('an error exits with 1, after the results that came before it', async () => {
  const { url } = await rawServer({
    requestStream(_payload, stream) {
      stream.next({ data: 'first' });
      stream.error(new RSocketError('Sold out', { errorCode: 0x301, details: { left: 0 } }));
    },
  });
  expect(await cli([url, '--stream'])).toEqual({
    code: 1,
    out: 'first\n',
    err: 'nestjs-rsocket: CUSTOM (0x301): Sold out {"left":0}\n',
  });
});

test.each(['--request', '--fnf'])('a refused SETUP exits with 4 for %s', async (flag) => {
  const server = await listen({ url: 'tcp://127.0.0.1:0' }, () => Promise.reject(new RSocketError('Members only')));
  afterTest(() => server.close());
  const err = 'nestjs-rsocket: REJECTED_SETUP (0x3): Members only\n';
  expect(await cli([server.urls[0], flag])).toEqual({ code: 4, out: '', err });
});

test('a lost connection exits with 3, also while a channel waits for its first line', async () => {
  const { url, setups } = await rawServer({ requestStream: (payload, stream) => stream.next(payload) });
  const proxy = await TcpProxy.to(url);
  afterTest(() => proxy.close());
  const runs = [start([proxy.url, '--stream', '-d', 'a']), start([proxy.url, '--channel', '--debug'])];
  await until(() => setups.length === 2 && runs[0].stdout.text && runs[1].stderr.text.includes('< KEEPALIVE'));
  proxy.cut();
  for (const { ended } of runs)
    expect(await ended).toMatchObject({ code: 3, err: expect.stringMatching(/connection was/) });
});

test('--timeout exits with 5', async () => {
  const { url } = await rawServer({ requestResponse: () => new Promise(() => undefined) });
  const err = 'nestjs-rsocket: Gave up after --timeout 0.05.\n';
  expect(await cli([url, '--timeout', '0.05'])).toEqual({ code: 5, out: '', err });
});

test('--resume carries a channel across a cut, and --lease waits for a lease', async () => {
  const proxy = await TcpProxy.to((await startEcho(undefined, '--resume', '--lease')).url);
  afterTest(() => proxy.close());
  const { stdin, stdout, ended } = start(['--resume', '30', '--lease', proxy.url, '--channel', '--debug']);
  stdin.write('before\n');
  await until(() => stdout.text);
  proxy.cut();
  stdin.end('after\n');
  const { code, out, err } = await ended;
  expect([code, out]).toEqual([0, 'before\nafter\n']);
  expect(err).toMatch(/< LEASE.*< RESUME_OK/s);
});

test('--limits changes a limit, and --fragmentBytes and --keepalive show in the frames', async () => {
  const { url } = await startEcho();
  const flags = ['--limits', 'maxPayloadBytes=100', '--fragmentBytes', '64', '--keepalive', '100', '--debug'];
  const { code, err } = await cli([url, '-d', 'x'.repeat(101), ...flags]);
  expect(code).toBe(1);
  expect(err).toMatch(/keepAliveMs=100000 maxLifetimeMs=300000.*REQUEST_RESPONSE stream=1 FOLLOWS/s);
  expect(err).toContain('limits.maxPayloadBytes (100)');
});
