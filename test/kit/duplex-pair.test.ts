import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { duplexPair } from '../../lib/testing/duplex-pair.js';

async function turns(count: number) {
  for (let turn = 0; turn < count; turn++) await nextTurn();
}

test('a writer is held back while the other end does not read, and every byte then arrives in order', async () => {
  const [near, far] = duplexPair();
  const chunks = Array.from({ length: 1000 }, (_, n) => Buffer.alloc(10_000, n));
  let written = 0;
  const writing = (async () => {
    for (; written < chunks.length; written++) if (!near.write(chunks[written])) await once(near, 'drain');
    near.end();
  })();
  await turns(200);
  expect(written).toBeLessThan(20);
  expect(Buffer.concat(await far.toArray()).equals(Buffer.concat(chunks))).toBe(true);
  await writing;
});

test('bytes arrive in a later turn, as a copy', async () => {
  const [near, far] = duplexPair();
  const received: Buffer[] = [];
  far.on('data', (chunk) => received.push(chunk));
  const bytes = Buffer.from('abc');
  near.write(bytes);
  await new Promise(process.nextTick);
  expect(received).toEqual([]);
  await once(far, 'data');
  bytes.fill(0);
  expect(received.join()).toBe('abc');
});

test("the writer's async context does not cross over, since it would not cross a network", async () => {
  const storage = new AsyncLocalStorage<string>();
  const [near, far] = storage.run('opener', duplexPair);
  const seen = new Promise((resolve) => far.on('data', () => resolve(storage.getStore())));
  storage.run('writer', () => near.write('abc'));
  expect(await seen).toBe('opener');
});

test('destroying one end closes the other, after its last words', async () => {
  const [near, far] = duplexPair();
  let heard = '';
  far.on('data', (chunk) => (heard += chunk));
  far.write('crossing');
  near.write('goodbye');
  near.destroy();
  await once(far, 'close');
  expect(heard).toBe('goodbye');
});

test('a writer that is held back, and does not read, fails when the other end is destroyed', async () => {
  const [near, far] = duplexPair();
  near.write(Buffer.alloc(100_000));
  near.write(Buffer.alloc(100_000));
  await turns(3);
  far.destroy();
  const [error] = await once(near, 'error');
  expect(error.message).toBe('The other end is closed.');
});
