import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeEach, expect, test } from '@jest/globals';
import { RSocketClient } from 'nestjs-rsocket/core';
import { concatWith, NEVER, of } from 'rxjs';
import { spawnTypeScript } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';
import { all, until } from '../support/waiting.js';

let child: ChildProcess | undefined;
let url: string;
let heard: string[];
let stderr: string;

// One process serves all tests, unless one of them has ended it.
beforeEach(async () => {
  if (!child?.connected) {
    stderr = '';
    heard = [];
    child = spawnTypeScript(new URL('./careless-server.ts', import.meta.url), [], {
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    child.stderr!.on('data', (chunk) => (stderr += chunk));
    child.on('message', (line) => heard.push(line as string));
    await once(child, 'message');
  }
  heard = [];
  child.send('serve');
  await until(() => (url = heard.find((line) => line.startsWith('tcp://'))!));
  heard = [];
});
afterAll(() => void child?.kill());

function connect() {
  const client = new RSocketClient({ url, gracePeriodMs: 0, reconnect: false, handlers: { quiet: () => NEVER } });
  afterTest(() => client.close());
  return client;
}

async function hear(text: string) {
  await until(() => !child!.connected || heard.some((line) => line.includes(text)), 5000);
  if (!child!.connected) throw new Error(`The server has ended. ${stderr}`);
}

const expectAlive = async () => expect(await all(connect().request('ping'))).toEqual(['pong']);
const openEnded = of(1).pipe(concatWith(NEVER));

test.each(['missing', 'existing', 'intercepted', 'file', 'web', 'generator'])(
  'what the route %p returns to a caller who has cancelled is released, and its error absorbed',
  async (route) => {
    const subscription = connect().stream(route).subscribe();
    await hear('started');
    subscription.unsubscribe();
    await hear('released');
    await expectAlive();
  },
);

test.each(['input', 'input.piped', 'input.merged', 'peer', 'peer.piped', 'peer.switched'])(
  'a client that leaves the route %p, which subscribed without an error callback, is logged',
  async (route) => {
    const client = connect();
    client.channel(route, openEnded).subscribe({ error() {} });
    await hear('started');
    await client.close();
    await hear('no error callback');
    await expectAlive();
  },
);

test.each(['throws', 'rejects'])('a callback that %s is logged', async (route) => {
  const subscription = connect().channel(route, openEnded).subscribe();
  await hear('Callback failed');
  subscription.unsubscribe();
  await expectAlive();
});
