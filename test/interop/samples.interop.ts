import { exec } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { openFeed } from '../samples/http.js';
import { runScript, type Script, START_TIMEOUT_MS } from '../samples/script.js';
import { afterTest } from '../support/cleanup.js';

async function start(name: string): Promise<Script> {
  const script = await runScript(name);
  afterTest(script.kill);
  return script;
}

function printed(script: Script, label: string): string {
  return new RegExp(`^  ${label} +(curl .*)$`, 'm').exec(script.output())![1];
}

/** Runs the command that the sample printed under this label. */
async function tryOut(script: Script, label: string): Promise<unknown> {
  const { stdout } = await promisify(exec)(`${printed(script, label)} --fail --noproxy localhost`).catch((cause) => {
    throw cause.code === 127 ? new Error('curl was not found. Install it (Debian: curl).') : cause;
  });
  return stdout && JSON.parse(stdout);
}

async function expectCleanStop(script: Script) {
  await script.pressCtrlC();
  expect(script.output()).toContain('Stopped.');
  expect(script.output()).not.toMatch(/error|warn/i);
}

test(
  'npm start runs the market sample, whose printed commands work, and Ctrl-C ends it with a feed open',
  async () => {
    const market = await start('start');
    expect(market.output()).toContain('Its prices are simulated.');
    expect(await tryOut(market, 'Current price')).toMatchObject({ symbol: 'ACME' });
    expect(await tryOut(market, 'Push a price')).toBe('');
    expect(await tryOut(market, 'Channel')).toMatchObject([{ quantity: 5 }, { quantity: 2 }]);

    const feedUrl = printed(market, 'Feed').split(' ').at(-1)!;
    const feed = await openFeed(feedUrl);
    const [first, second] = await feed.first(2);
    expect(second.sequence - first.sequence).toBe(1);
    await feed.close();

    await (await openFeed(feedUrl)).first(1);
    await expectCleanStop(market);
  },
  START_TIMEOUT_MS,
);

test(
  'npm run start:posts runs the posts sample, whose printed commands work, and Ctrl-C ends it',
  async () => {
    const posts = await start('start:posts');
    expect(await tryOut(posts, 'Create')).toMatchObject({ id: 1, title: 'Hello' });
    expect(await tryOut(posts, 'Read')).toMatchObject({ id: 1, title: 'Hello' });
    for (const label of ['Update', 'List', 'Search']) {
      expect(await tryOut(posts, label)).toMatchObject({ id: 1, title: 'Hello again' });
    }
    expect(await tryOut(posts, 'Delete')).toBe('');
    expect(await tryOut(posts, 'List')).toBe('');
    await expectCleanStop(posts);
  },
  START_TIMEOUT_MS,
);
