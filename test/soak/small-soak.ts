import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect } from '@jest/globals';
import { spawnTypeScript } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';

export async function expectSmallSoak(trials: string[]) {
  const child = spawnTypeScript(new URL('./main.ts', import.meta.url), ['--small', '--only', trials.join()], {
    nodeArgs: ['--expose-gc'],
  });
  afterTest(() => child.kill());
  const [output, errors, [code]] = await Promise.all([text(child.stdout!), text(child.stderr!), once(child, 'exit')]);
  const verdicts = output.split('\n').filter((line) => /^(ok|MISS)/.test(line));
  expect({ verdicts, errors, code }).toEqual({ verdicts: trials.map((name) => `ok ${name}`), errors: '', code: 0 });
}
