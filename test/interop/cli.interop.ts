import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { open } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { spawnTypeScript } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';
import { cli, fileOf, output, start, tempFolder } from '../support/cli.js';
import { until } from '../support/waiting.js';
import { BUILD_TIMEOUT_MS } from './harness/build.js';
import type { Endpoint } from './harness/contract.js';
import { jwt, USER } from './harness/credentials.js';
import { startPeer } from './harness/peer-process.js';
import { PEERS } from './harness/peers.js';
import { listen } from './harness/side.js';

const ORDER = '{"item":"thé","quantity":9007199254740993,"price":1.5,"paid":true,"tags":["a"]}';
const DOUBLED = `${ORDER.replace('9007199254740993', '18014398509481986')}\n`;
const TENANT = ['--mmt', 'message/x.tenant', '-m'];

let spring: Endpoint;
beforeAll(async () => {
  spring = await startPeer(PEERS.spring4);
}, BUILD_TIMEOUT_MS);
afterAll(() => spring?.stop());

describe.each(['tcp', 'ws'] as const)('the command line calls Spring over %s', (transport) => {
  let url: string;
  beforeAll(async () => {
    url = await listen(spring, transport);
  });

  describe.each(['json', 'cbor'])('in %s', (type) => {
    const call = (route: string, ...flags: string[]) => output([url, '--dmt', type, '-r', route, ...flags]);

    test('typed JSON reaches a record, and comes back as JSON with every digit', async () => {
      expect(await call('orders.double', '-d', ORDER)).toBe(DOUBLED);
    });

    test('strings are bare, and a void reply is no line', async () => {
      expect(await call('echo', '-i', 'Zoë')).toBe('Zoë\n');
      expect(await call('shops.north.orders.7')).toBe('north #8\n');
      expect(await call('empty')).toBe('');
    });

    test('a stream comes one by one', async () => {
      const out = await call('orders.multiples', '--stream', '--limitRate', '1', '-d', ORDER);
      expect(out).toBe(`${ORDER}\n${DOUBLED}${ORDER.replace('9007199254740993', '27021597764222979')}\n`);
    });

    test('a channel sends the lines of a UTF-16 file', async () => {
      const file = await fileOf(Buffer.from(`\uFEFF${`${ORDER}\r\n`.repeat(300)}`, 'utf16le'));
      expect(await call('orders.doubleEach', '--channel', '-l', file)).toBe(DOUBLED.repeat(300));
    });

    test('a fire-and-forget arrives', async () => {
      const item = `${transport} ${type}`;
      expect(await call('orders.place', '--fnf', '-d', ORDER.replace('thé', item))).toBe('');
      await spring.heard('fired', item);
    });
  });

  test('a channel ends, with its input still open, when the handler has had enough', async () => {
    const { stdin, ended } = start([url, '--channel', '-r', 'first']);
    stdin.write('a\n');
    expect(await ended).toEqual({ code: 0, out: 'a\n', err: expect.stringContaining('wanted no more input') });
  });

  test('a channel is answered when its input is complete', async () => {
    expect(await output([url, '--channel', '-r', 'join'], { input: 'a\nb\nc\n' })).toBe('a+b+c\n');
  });

  test('metadata reaches a header, in a request and in a push', async () => {
    expect(await output([url, '-r', 'tenant', ...TENANT, 'acme'])).toBe('acme\n');
    await output([url, '--metadataPush', '-r', 'push', ...TENANT, `pushed ${transport}`]);
    await spring.heard('pushed', `pushed ${transport}`);
  });

  test('a route may be all of the metadata', async () => {
    expect(await output([url, '--metadataFormat', 'routing', '-r', 'echo', '-d', 'bare'])).toBe('bare\n');
  });

  test('a mebibyte goes there and back', async () => {
    const input = `${'x'.repeat(1 << 20)}\n`;
    expect(await output([url, '-r', 'echo', '-d', '-'], { input })).toBe(input);
  });

  test('--take and Ctrl-C cancel at the server', async () => {
    const [taken, interrupted] = [`taken ${transport}`, `interrupted ${transport}`];
    expect(await output([url, '--stream', '-r', 'ticks', '-d', taken, '--take', '2'])).toBe(`${taken}\n${taken}\n`);
    await spring.heard('cancelled', taken);
    const { stdout, interrupt } = start([url, '--stream', '-r', 'ticks', '-d', interrupted]);
    await until(() => stdout.text);
    expect((await interrupt()).code).toBe(130);
    await spring.heard('cancelled', interrupted);
  });

  test('SETUP reaches a connect handler, whose refusal exits with 4', async () => {
    const login = [url, '-r', 'empty', '--setupRoute', 'login', '--setup'];
    await output([...login, `guest ${transport}`]);
    await spring.heard('connected', `guest ${transport}`);
    expect(await cli([...login, 'intruder'])).toMatchObject({ code: 4, err: expect.stringContaining('not welcome') });
  });

  test("errors exit with 1, in Spring's words", async () => {
    const custom = { code: 1, out: '', err: 'nestjs-rsocket: CUSTOM (0x301): sold out\n' };
    expect(await cli([url, '-r', 'fail.custom', '-d', 'sold out'])).toEqual(custom);
    expect(await cli([url, '-r', 'count', '-d', '3'])).toMatchObject({
      code: 1,
      err: expect.stringContaining("Destination 'count' does not support REQUEST_RESPONSE"),
    });
  });

  test('bench counts every call and every item', async () => {
    const bench = async (...flags: string[]) => JSON.parse(await output(['bench', url, '-q', '--json', ...flags]));
    expect(await bench('-r', 'echo', '-n', '2000')).toMatchObject({ succeeded: 2000, results: 2000 });
    expect(await bench('--stream', '-r', 'count', '-d', '500', '-n', '4')).toMatchObject({ results: 2000 });
    expect(await bench('--channel', '-r', 'each', '-n', '50')).toMatchObject({ succeeded: 50, results: 50 });
  });
});

test('Spring Security takes a password and a JWT, and --debug shows neither', async () => {
  const url = await listen(spring, 'tcp', { security: true });
  const env = { LOGIN: `${USER.username}:${USER.password}`, TOKEN: jwt('ann') };
  const whoami = (...flags: string[]) => cli([url, '-r', 'whoami', '--debug', ...flags], { env });
  const runs = [
    await whoami('--setupAuthSimple', '@env:LOGIN'),
    await whoami('--setupAuthSimple', '@env:LOGIN', '--authBearer', '@env:TOKEN'),
    await whoami('--setupAuthSimple', `${USER.username}:not ${USER.password}`),
  ];
  expect(runs.map(({ code, out }) => [code, out])).toEqual([
    [0, `${USER.username}\n`],
    [0, 'ann\n'],
    [4, ''],
  ]);
  for (const { err } of runs) expect(err).not.toMatch(new RegExp(`${USER.password}|${env.TOKEN.slice(0, 12)}`));
});

// Here and not among the unit tests, since Node alone can't make a named pipe.
test('the real process exits after --take, although the named pipe that it reads stays open', async () => {
  const url = await listen(spring, 'tcp');
  const path = `${await tempFolder()}/pipe`;
  execFileSync('mkfifo', [path]);
  const pipe = await open(path, 'r+');
  afterTest(() => pipe.close());
  await pipe.write('a\nb\n');
  const main = new URL('../../lib/cli/main.ts', import.meta.url);
  const child = spawnTypeScript(main, [url, '--channel', '-r', 'each', '--load', path, '--take', '2']);
  afterTest(() => child.kill('SIGKILL'));
  expect(await Promise.all([text(child.stdout!), once(child, 'exit')])).toEqual(['a\nb\n', [0, null]]);
});
