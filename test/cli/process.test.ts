import { once } from 'node:events';
import { text as readAll } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { spawnTypeScript } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';
import { output, rawServer, startEcho } from '../support/cli.js';
import { deferred } from '../support/waiting.js';

function spawnCli(...args: string[]) {
  const child = spawnTypeScript(new URL('../../lib/cli/main.ts', import.meta.url), args);
  afterTest(() => child.kill('SIGKILL'));
  const ended = Promise.all([once(child, 'exit'), readAll(child.stderr!)]).then(([[code], err]) => ({ code, err }));
  return { child, stdout: child.stdout!, ended };
}

async function endless() {
  const cancelled = deferred();
  const { url } = await rawServer({
    requestStream(_payload, stream) {
      stream.send({ [Symbol.iterator]: () => ({ next: () => ({ value: { data: 'x'.repeat(10_000) } }) }) });
      return { onCancel: cancelled.resolve };
    },
  });
  return { url, cancelled: cancelled.promise };
}

test('SIGINT cancels at the server and exits with 130, although nobody reads the output', async () => {
  const { url, cancelled } = await endless();
  const { child, stdout, ended } = spawnCli(url, '--stream');
  await once(stdout, 'readable');
  child.kill('SIGINT');
  await cancelled;
  expect(await ended).toEqual({ code: 130, err: '' });
});

test('a closed pipe cancels at the server and ends quietly', async () => {
  const { url, cancelled } = await endless();
  const { stdout, ended } = spawnCli(url, '--stream');
  await once(stdout, 'readable');
  stdout.destroy();
  await cancelled;
  expect(await ended).toEqual({ code: 0, err: '' });
});

test('a result far larger than a pipe is written whole before the process exits', async () => {
  const { child, stdout, ended } = spawnCli((await startEcho()).url, '-d', '-');
  child.stdin!.end('x'.repeat(3 << 20));
  expect((await readAll(stdout)).length).toBe((3 << 20) + 1);
  expect(await ended).toEqual({ code: 0, err: '' });
});

test('echo serves until SIGTERM, and then exits with 0', async () => {
  const { child, stdout, ended } = spawnCli('echo', 'tcp://127.0.0.1:0');
  const [line] = await once(stdout, 'data');
  expect(await output([String(line).trim(), '-d', 'hi'])).toBe('hi\n');
  child.kill('SIGTERM');
  expect(await ended).toEqual({ code: 0, err: '' });
});
