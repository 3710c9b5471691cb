import { expect, jest, test } from '@jest/globals';

// As with `fakeTimers: { enableGlobally: true }` in Jest's configuration.
jest.useFakeTimers();
const { listen, RSocketClient } = await import('nestjs-rsocket/core');
jest.useRealTimers();

test('timers that were faked when the library was imported do not hang calls or close()', async () => {
  const server = await listen({ url: 'tcp://127.0.0.1:0' }, { requestResponse: () => ({ data: 'a' }) });
  const client = new RSocketClient({ url: server.urls[0] });
  expect(await client.call('name')).toBe('a');
  await client.close();
  await server.close();
}, 5000);
