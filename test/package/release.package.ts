import { type ChildProcess, spawn } from 'node:child_process';
import { copyFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { RUN_TYPESCRIPT } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';
import { buildRelease } from '../support/release.js';

/** Each release's version and commit. */
const RELEASES = [
  ['0.1.0', '9d7fb4d'],
  ['0.2.0', '6b04cbe'],
];
const root = fileURLToPath(new URL('../..', import.meta.url));
const program = join(root, 'test/package/release-peer.js');

describe.each(RELEASES)('release %s', (_version, commit) => {
  let folder: string;

  beforeAll(async () => {
    folder = await buildRelease(commit);
    await copyFile(program, join(folder, 'peer.js'));
  });
  afterAll(() => rm(folder, { recursive: true, force: true }));

  /** Starts the program on the released or the current library, and gives the first line that it prints. */
  async function start(side: string, ...args: string[]) {
    const script = side === 'released' ? [join(folder, 'peer.js')] : [...RUN_TYPESCRIPT, program];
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
});
