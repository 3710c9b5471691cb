import { once } from 'node:events';
import { existsSync, linkSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { expect, test } from '@jest/globals';
import { listen } from 'nestjs-rsocket/core';
import { formatAddress, parseAddress } from '../../lib/transport/address.js';
import { coreClient, coreServer, ECHO, Recorder, textOf } from '../support/core.js';
import { socketPath } from './socket-path.js';

test.each([
  ['TCP://example.test:7000', 'tcp://example.test:7000'],
  ['tcp://:7000', 'tcp://localhost:7000'],
  ['tls://[::1]:7000', 'tls://[::1]:7000'],
  ['ws://example.test', 'ws://example.test:80'],
  ['wss://example.test/a/b?token=secret', 'wss://example.test:443/a/b'],
  ['unix:///run/app.sock', 'unix:///run/app.sock'],
])('%s is %s', (url, formatted) => {
  expect(formatAddress(parseAddress(url))).toBe(formatted);
});

test.each([
  ['example.test:7000', 'must start with'],
  ['tcp://example.test', 'needs a port'],
  ['tcp://example.test:65536', 'needs a port'],
  ['unix://', 'needs the path'],
  ['ws://user:secret@example.test', '"ws://example.test" holds credentials'],
  ['ws://a b?token=secret', '"ws://a b" is not a valid URL'],
])('%s is refused', (url, reason) => {
  expect(() => parseAddress(url)).toThrow(reason);
});

test('a server listens on all of its URLs, or on none if one is taken', async () => {
  const path = socketPath();
  const { server } = await coreServer(ECHO, { url: ['tcp://127.0.0.1:0', 'ws://127.0.0.1:0', `unix://${path}`] });
  for (const url of server.urls) expect(textOf(await (await coreClient(url)).requestResponse({ data: url }))).toBe(url);
  await expect(listen({ url: [`unix://${path}2`, server.urls[0]] }, {})).rejects.toThrow('EADDRINUSE');
  expect(existsSync(`${path}2`)).toBe(false);
});

test("a dead process's socket file is replaced; a live one and an ordinary file are not", async () => {
  const path = socketPath();
  const dead = createServer().listen(`${path}.old`);
  await once(dead, 'listening');
  linkSync(`${path}.old`, path);
  await once(dead.close(), 'close');
  const { url } = await coreServer(ECHO, { url: `unix://${path}` });
  await expect(listen({ url }, {})).rejects.toThrow('EADDRINUSE');
  expect(textOf(await (await coreClient(url)).requestResponse({ data: 'a' }))).toBe('a');

  writeFileSync(`${path}.txt`, 'kept');
  await expect(listen({ url: `${url}.txt` }, {})).rejects.toThrow('EADDRINUSE');
  expect(readFileSync(`${path}.txt`, 'utf8')).toBe('kept');
});

test('two streams in memory make a transport', async () => {
  const { server, connections } = await coreServer(ECHO, { url: [] });
  const [up, down] = [new PassThrough(), new PassThrough()];
  server.accept(Duplex.from({ readable: up, writable: down }));
  const client = await coreClient(undefined, { duplex: () => Duplex.from({ readable: down, writable: up }) });
  const echoes = new Recorder();
  const data = 'x'.repeat(500_000);
  client.requestChannel({ data }, 5, echoes).send([{ data }]);
  expect((await echoes.ended).map(({ length }) => length)).toEqual([500_000, 500_000, '<complete>'.length]);
  await client.close();
  expect(await connections[0].closed).toMatchObject({ errorCodeName: 'CONNECTION_CLOSE' });
});
