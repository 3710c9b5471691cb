import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { spawnTypeScript } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';

test('once a server and its clients have closed, in whatever state, the process exits by itself', async () => {
  const child = spawnTypeScript(new URL('./exit-program.ts', import.meta.url));
  afterTest(() => child.kill());
  const [output, errors, [code]] = await Promise.all([text(child.stdout!), text(child.stderr!), once(child, 'exit')]);
  expect({ output, errors, code }).toEqual({ output: '[]\n', errors: '', code: 0 });
}, 60_000);
