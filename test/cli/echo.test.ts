import { expect, test } from '@jest/globals';
import { connect } from 'nestjs-rsocket/core';
import { afterTest } from '../support/cleanup.js';
import { hex, startEcho, text } from '../support/cli.js';
import { deferred, until } from '../support/waiting.js';

test('echo sends data, metadata and pushes back untouched', async () => {
  const pushed = deferred<Uint8Array>();
  const connection = await connect({ url: (await startEcho()).url, responder: { metadataPush: pushed.resolve } });
  afterTest(() => connection.close(0));
  const reply = await connection.requestResponse({ data: Uint8Array.of(0xff), metadata: Uint8Array.of(0xfe) });
  connection.pushMetadata(Uint8Array.of(0xfd));
  expect([reply?.data, reply?.metadata, await pushed.promise].map(hex)).toEqual(['ff', 'fe', 'fd']);
});

test("echo takes no more of a channel's items than it may send back", async () => {
  const connection = await connect({ url: (await startEcho()).url });
  afterTest(() => connection.close(0));
  const replies: string[] = [];
  let sent = 1;
  const stream = connection.requestChannel({ data: '1' }, 3, { onNext: ({ data }) => replies.push(text(data)) });
  stream.send({ [Symbol.iterator]: () => ({ next: () => ({ value: { data: String(++sent) } }) }) });
  await until(() => replies.length === 3);
  await connection.requestResponse({});
  expect([replies, sent, stream.credit]).toEqual([['1', '2', '3'], 3, 0]);
  stream.request(200);
  await until(() => replies.length === 203);
  expect(sent).toBe(203);
});
