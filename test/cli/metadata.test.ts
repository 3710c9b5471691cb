import { expect, test } from '@jest/globals';
import { decodeComposite, decodeCredentials, RSocketError } from 'nestjs-rsocket/core';
import { cli, fileOf, hex, output, rawServer, text } from '../support/cli.js';

const COMPOSITE = 'message/x.rsocket.composite-metadata.v0';
const ROUTING = 'message/x.rsocket.routing.v0';
const AUTH = 'message/x.rsocket.authentication.v0';

const entries = (metadata: Uint8Array | undefined) =>
  decodeComposite(metadata!).map(({ mimeType, content }) => [
    mimeType,
    mimeType === AUTH ? decodeCredentials(content) : text(content),
  ]);

async function sent(flags: string[], env?: Record<string, string>) {
  const { url, setups, requests } = await rawServer();
  await output([url, ...flags], { env });
  return { setup: setups[0], metadata: requests[0].metadata };
}

test('with no flags, nothing is sent but the request', async () => {
  const { setup, metadata } = await sent([]);
  expect([setup.dataMimeType, setup.metadataMimeType]).toEqual(['application/json', COMPOSITE]);
  expect([setup.data.length, setup.metadata, metadata]).toEqual([0, undefined, undefined]);
});

test('a route, credentials and entries are composed in order', async () => {
  const flags = ['-r', 'a.b', '-u', 'zoë:a:b', '--mmt', 'text', '-m', 'one', '-m', 'two', '--mmt', 'traceparent'];
  const { setup, metadata } = await sent([...flags, '-H', 'k: v', '-H', 'l:w']);
  expect(setup.metadataMimeType).toBe(COMPOSITE);
  expect(entries(metadata)).toEqual([
    [ROUTING, '\x03a.b'],
    [AUTH, { type: 'simple', username: 'zoë', password: 'a:b' }],
    ['text/plain', 'one'],
    ['traceparent', 'two'],
    ['application/json', '{"k":"v","l":"w"}'],
  ]);
});

test.each([
  [['-m', '{"a":1}'], 'application/json', '{"a":1}'],
  [['-m', 'hi', '--metadataMimeType', 'text/plain'], 'text/plain', 'hi'],
  [['-m', 'hi', '--metadataFormat', 'application/x.own'], 'application/x.own', 'hi'],
  [['-m', 'hi', '--mmt', 'a/b', '--metadataFormat', 'composite'], COMPOSITE, '\x02a/b\0\0\x02hi'],
  [['-m', 'hi', '--mmt', 'b3'], COMPOSITE, '\x01b3\0\0\x02hi'],
  [['-H', 'a:b'], 'application/json', '{"a":"b"}'],
  [['-r', 'go', '--mmt', ROUTING], ROUTING, '\x02go'],
  [['-m', 'go', '--mmt', 'routing'], ROUTING, '\x02go'],
  [['-r', 'go', '--metadataFormat', 'text'], 'text/plain', 'go'],
  [['-r', 'go', '--metadataFormat', 'json'], 'application/json', '{"route":"go"}'],
  [['-r', 'go', '-m', '{"a":1}', '--metadataFormat', 'json'], 'application/json', '{"a":1,"route":"go"}'],
  [['-r', 'go', '-m', '{ }', '--metadataFormat', 'json'], 'application/json', '{"route":"go"}'],
])('%j makes a connection of type %s', async (flags, mimeType, expected) => {
  const { setup, metadata } = await sent(flags);
  expect([setup.metadataMimeType, text(metadata)]).toEqual([mimeType, expected]);
});

test.each(['-s', '--setup', '--sd', '--setupData'])('%s gives the data of SETUP, in its MIME type', async (flag) => {
  const { setup } = await sent([flag, '[1]', '--dataFormat', 'cbor', '--setupRoute', 'in', '--sm', '{}']);
  expect(hex(setup.data)).toBe('8101');
  expect(entries(setup.metadata)).toEqual([
    [ROUTING, '\x02in'],
    ['application/json', '{}'],
  ]);
});

test.each([
  [['--setupAuthBearer', 'T'], AUTH, { type: 'bearer', token: 'T' }],
  [['--setupAuthSimple', 'u:p'], AUTH, { type: 'simple', username: 'u', password: 'p' }],
  [['--sm', 'simple:u:p', '--smmt', AUTH], AUTH, { type: 'simple', username: 'u', password: 'p' }],
  [['--sm', 'token:T', '--smmt', 'MESSAGE_RSOCKET_AUTHENTICATION'], AUTH, { type: 'bearer', token: 'T' }],
  [['--sm', 'u:p', '--smmt', 'AUTHENTICATION_BASIC'], 'message/x.rsocket.authentication.basic.v0', '\0\0\0\x01up'],
])('%j puts credentials in SETUP alone', async (flags, mimeType, content) => {
  const { setup, metadata } = await sent(flags);
  expect([entries(setup.metadata), metadata]).toEqual([[[mimeType, content]], undefined]);
});

test('credentials come from a file or from the environment', async () => {
  const file = await fileOf(Buffer.from('\uFEFFu:pass word \r\n', 'utf16le'));
  expect(entries((await sent(['--as', `@${file}`])).metadata)).toEqual([
    [AUTH, { type: 'simple', username: 'u', password: 'pass word ' }],
  ]);
  expect(entries((await sent(['--ab', '@env:T'], { T: 'abc\n' })).metadata)).toEqual([
    [AUTH, { type: 'bearer', token: 'abc' }],
  ]);
});

const LONG = `eyJ${'hunter2.'.repeat(60)}`;

test.each([
  [['-u', 'me:hunter2'], 'hunter2'],
  [['--authBasic', 'me:"hunter2\\'], '"hunter2\\'],
  [['--authBearer', LONG], LONG],
  [['--setupAuthBearer', '@env:T'], 'hunter2'],
  [['--sm', 'bearer:hunter2', '--smmt', AUTH], 'hunter2'],
  [['--wsHeader', 'Authorization: Bearer hunter2'], 'hunter2'],
  [['--wsh', 'Cookie: a=b; id=hunter2'], 'hunter2'],
  [['-H', 'apiKey:hunter2'], 'hunter2'],
  [['-m', 'hunter2', '--mmt', 'x-api-key'], 'hunter2'],
  [[], 'query hunter2'],
])('credentials show in no frame and no error, even if the server repeats them (%#)', async (flags, secret) => {
  const refuse = () => Promise.reject(new RSocketError(`Bad: ${secret}!`));
  const { url } = await rawServer({ requestResponse: refuse }, { url: 'ws://127.0.0.1:0/x' });
  const { code, err } = await cli([`${url}?token=query%20hunter2`, '--debug', ...flags], { env: { T: 'hunter2' } });
  expect(code).toBe(1);
  expect(err).toContain('APPLICATION_ERROR (0x201): Bad: [hidden]!');
  expect(err).not.toContain('hunter2');
});

test('a short password is hidden as a word, not inside others', async () => {
  const { url } = await rawServer({ requestResponse: () => Promise.reject(new RSocketError('Login with in failed')) });
  expect((await cli([url, '-u', 'me:in'])).err).toContain('Login with [hidden] failed');
});
