import { createServer } from 'node:http';
import { Server } from 'node:net';
import { expect, jest, test } from '@jest/globals';
import { ServerRSocket } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { overloadable } from './support.js';

// The kernel shows no socket's backlog in a portable way, so these look at what Node is told.
test.each([
  ['tcp', undefined, 65_535],
  ['ws', undefined, 65_535],
  ['tcp', 100, 100],
])('a %s server with a backlog of %s listens with %d', async (scheme, backlog, expected) => {
  const listen = jest.spyOn(Server.prototype, 'listen');
  afterTest(() => listen.mockRestore());
  const { client } = await overloadable({ url: `${scheme}://127.0.0.1:0`, backlog });
  expect(listen.mock.calls[0][0]).toMatchObject({ backlog: expected });
  expect(await client.call('echo', 7)).toBe(7);
});

test('a backlog that can have no effect is refused', () => {
  expect(() => new ServerRSocket({ port: 0, backlog: 0 })).toThrow(/backlog/);
  expect(() => new ServerRSocket({ httpServer: createServer(), backlog: 100 })).toThrow(
    /pass it to that server's listen/,
  );
});
