import { execSync, spawn } from 'node:child_process';
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import { afterTest } from '../support/cleanup.js';
import { freePort } from '../support/redis.js';
import { until } from '../support/waiting.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
/** As a user's shell has it: without the variables of the npm script that started this suite. */
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|JEST_)/.test(name))),
  npm_config_yes: 'true',
  npm_config_prefer_offline: 'true',
  NO_COLOR: '1',
};

test('the guide works as it is written', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'rsocket-guide-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  copyFileSync(process.env.TARBALL!, join(folder, basename(process.env.TARBALL!)));
  const guide = readFileSync(join(root, 'docs/guide.md'), 'utf8').replaceAll(':7000', `:${await freePort()}`);
  const outputs: string[] = [];
  let cwd = folder;
  for (const [, file, code] of guide.matchAll(/^```(?:sh|ts (\S+))\n(.*?)^```/gms)) {
    if (file) {
      writeFileSync(join(cwd, file), code);
    } else if (code.includes('npm start')) {
      const server = spawn('sh', ['-c', code], { cwd, env, detached: true });
      let log = '';
      for (const stream of [server.stdout, server.stderr]) stream.on('data', (chunk) => (log += chunk));
      afterTest(() => server.exitCode ?? process.kill(-server.pid!, 'SIGKILL'));
      await until(() => log.includes('successfully started') || server.exitCode !== null, 120_000);
      outputs.push(log);
    } else {
      outputs.push(execSync(`set -e\n${code}`, { cwd, env, encoding: 'utf8', stdio: 'pipe' }));
      cwd = join(folder, 'shop');
    }
  }
  const order = '{"id":1,"item":"tea","quantity":2}\n';
  expect(outputs.slice(1)).toEqual([
    expect.stringMatching(/Tests +1 passed/),
    expect.stringContaining('successfully started'),
    expect.stringMatching(new RegExp(`^orders\\.byId\\.\\{id\\}.*orders\\.place.*${order}${order}$`, 's')),
  ]);
});
