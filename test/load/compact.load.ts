import { text } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { spawnTypeScript } from '../support/child.js';

test('a string that is kept does not keep its message of 30 kB alive', async () => {
  const child = spawnTypeScript(new URL('../compact/kept-strings.ts', import.meta.url), [], {
    nodeArgs: ['--expose-gc'],
  });
  expect(parseFloat(await text(child.stdout!))).toBeLessThan(2000);
});
