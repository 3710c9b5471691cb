import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { spawnTypeScript } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';

test('a small soak loses no item, fails no call and leaks nothing', async () => {
  const child = spawnTypeScript(new URL('../soak/main.ts', import.meta.url), ['--small'], {
    nodeArgs: ['--expose-gc'],
  });
  afterTest(() => child.kill());
  const [output, errors, [code]] = await Promise.all([text(child.stdout!), text(child.stderr!), once(child, 'exit')]);
  const verdicts = output.split('\n').filter((line) => /^(ok|MISS)/.test(line));
  expect({ verdicts, errors, code }).toEqual({
    verdicts: ['ok cuts', 'ok restarts', 'ok churn', 'ok neighbours', 'ok topics'],
    errors: '',
    code: 0,
  });
}, 180_000);
