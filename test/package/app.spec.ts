// The application's own Jest run, with Jest's defaults: CommonJS, and no experimental flags.
import { expect, test } from '@jest/globals';
import { exercise } from './app';

test('the application serves a call', async () => {
  expect((await exercise()).post).toEqual([{ id: 7, reader: 'first' }]);
});
