import { createPrivateKey } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { makeCertificates } from '../support/certificates.js';
import { cli, fileOf, output, rawServer, startEcho, tempFolder } from '../support/cli.js';
import { until } from '../support/waiting.js';

const { ca, server, client } = await makeCertificates(['other.test']);
const identity = async ({ cert, key }: typeof server) => ['--cert', await fileOf(cert), '--key', await fileOf(key)];

test.each(['tcp', 'tls', 'ws', 'wss', 'unix'])('a call reaches the echo server over %s', async (scheme) => {
  const isSecure = scheme === 'tls' || scheme === 'wss';
  const address = scheme === 'unix' ? `unix://${await tempFolder()}/socket` : `${scheme}://127.0.0.1:0`;
  const { url } = await startEcho(address, ...(isSecure ? await identity(server) : []));
  const trust = isSecure ? ['--ca', await fileOf(`\uFEFF${ca}`)] : [];
  const input = `small\n${'large'.repeat(30_000)}\n`;
  expect(await output([url, '--channel', ...trust], { input })).toBe(input);
});

test.each(['tls', 'wss'])("over %s the server's certificate and name are verified", async (scheme) => {
  const { url } = await startEcho(`${scheme}://127.0.0.1:0`, ...(await identity(server)));
  const trust = ['--cacert', await fileOf(ca)];
  expect(await cli([url])).toMatchObject({ code: 3, err: expect.stringContaining('certificate') });
  expect(await cli([url, ...trust, '--servername', 'wrong.test'])).toMatchObject({ code: 3 });
  expect(await output([url, ...trust, '--servername', 'other.test', '-d', 'a'])).toBe('a\n');
  expect(await output([url, '-k', '-d', 'a'])).toBe('a\n');
});

test('echo with --ca demands a certificate, whose key may have a passphrase', async () => {
  const trust = ['--ca', await fileOf(ca)];
  const { url } = await startEcho('tls://127.0.0.1:0', ...(await identity(server)), ...trust);
  expect((await cli([url, ...trust])).code).toBe(3);
  const locked = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'hunter2' } as const;
  const key = createPrivateKey(client.key).export(locked) as string;
  const flags = [url, ...trust, ...(await identity({ cert: client.cert, key })), '-d', 'in', '--passphrase'];
  expect(await output([...flags, '@env:P'], { env: { P: 'hunter2' } })).toBe('in\n');
  expect(await cli([...flags, 'wrong'])).toMatchObject({ code: 2, err: expect.stringContaining("don't fit") });
});

test('upgrade headers are typed, or come from a variable or a file', async () => {
  const { url, headers } = await rawServer({}, { url: 'ws://127.0.0.1:0/rsocket' });
  const file = await fileOf('Cookie: a=1\r\n\r\ncookie: b=2\r\n');
  const flags = ['--wsHeader', 'X-Tenant: a:b', '--wsh', 'Authorization: @env:A', '--wsh', `@${file}`];
  await output([url, ...flags], { env: { A: 'Bearer t' } });
  expect(headers).toMatchObject([{ 'x-tenant': 'a:b', authorization: 'Bearer t', cookie: 'a=1; b=2' }]);
  expect((await cli([url, '--wsh', 'A: b\r\nC: d'])).code).toBe(2);
});

test('echo refuses a foreign page unless --origin names it', async () => {
  const { url, stderr } = await startEcho('ws://127.0.0.1:0', '--origin', 'https://good.test');
  expect(await output([url, '--wsh', 'Origin: https://good.test', '-d', 'a'])).toBe('a\n');
  expect(await cli([url, '--wsh', 'Origin: https://bad.test'])).toMatchObject({ code: 3 });
  expect(stderr.text).toContain('"https://bad.test"');
});

test('echo binds every URL, shows what was fired at it, and ends cleanly on Ctrl-C', async () => {
  const { stdout, interrupt } = await startEcho('tcp://127.0.0.1:0', 'ws://127.0.0.1:0/x');
  const urls = stdout.text.trim().split('\n');
  for (const url of urls) await output([url, '--fnf', '--dmt', 'cbor', '-d', '{"a":"\\u001b"}']);
  await until(() => stdout.text.split('\n').length === 5);
  const { code, out } = await interrupt();
  expect(code).toBe(0);
  expect(out).toMatch(/^tcp:\/\/127\.0\.0\.1:\d+\nws:\/\/127\.0\.0\.1:\d+\/x\n(\{"a":"\\u001b"\}\n){2}$/);
});

test('a taken port and a missing socket exit with 3', async () => {
  const { url } = await startEcho();
  expect(await cli(['echo', url])).toMatchObject({ code: 3, err: expect.stringContaining('EADDRINUSE') });
  const absent = `unix://${await tempFolder()}/socket`;
  expect(await cli([absent])).toMatchObject({
    code: 3,
    err: expect.stringContaining(`Could not connect to ${absent}`),
  });
});
