import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { copyFile, mkdtemp, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { RUN_TYPESCRIPT } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';

/** Version 0.1.0. */
const RELEASE = '9d7fb4d';
const root = fileURLToPath(new URL('../..', import.meta.url));
const program = join(root, 'test/package/release-peer.js');
let folder: string;

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), 'rsocket-release-'));
  execFileSync('git', ['archive', '--output', join(folder, 'release.tar'), RELEASE], { cwd: root });
  execFileSync('tar', ['-xf', 'release.tar'], { cwd: folder });
  await symlink(join(root, 'node_modules'), join(folder, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder });
  await copyFile(program, join(folder, 'peer.js'));
});
afterAll(() => rm(folder, { recursive: true, force: true }));

/** Gives the first line that it prints. */
async function start(version: string, ...args: string[]) {
  const script = version === 'released' ? [join(folder, 'peer.js')] : [...RUN_TYPESCRIPT, program];
  const child: ChildProcess = spawn(process.execPath, [...script, ...args], { stdio: ['ignore', 'pipe', 'inherit'] });
  afterTest(() => child.kill());
  for await (const line of createInterface(child.stdout!)) return JSON.parse(line);
}

test.each([
  ['released', 'current'],
  ['current', 'released'],
])('a %s client talks to a %s server, over TCP and WebSocket', async (client, server) => {
  const [tcp, ws] = await start(server, 'serve');
  expect([await start(client, 'call', tcp), await start(client, 'call', ws)]).toEqual(['agreed', 'agreed']);
});
