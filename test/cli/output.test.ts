import { expect, test } from '@jest/globals';
import { encodeComposite, type PayloadInit, RSocketError } from 'nestjs-rsocket/core';
import { cli, hex, output, rawServer, start } from '../support/cli.js';

const bytes = (digits: string) => Buffer.from(digits, 'hex');
const answering = async (reply: PayloadInit) => (await rawServer({ requestResponse: () => reply })).url;

test.each<[string, string | Buffer, string]>([
  ['json', '{\r\n  "id": 9007199254740993,\n  "a": "b  c"\n}\n', '{"id": 9007199254740993,"a": "b  c"}'],
  ['json', '{"a":"\u009b2J\u202e"}', '{"a":"\\u009b2J\\u202e"}'],
  ['json', 'two\nlines', '"two\\nlines"'],
  ['json', 'Zoë\t😀', 'Zoë\t😀'],
  ['text', '\x1b]0;title\x07\x7f\r', '"\\u001b]0;title\\u0007\\u007f\\r"'],
  ['text', '[1,\n2]', '"[1,\\n2]"'],
  ['binary', 'readable', 'readable'],
  ['binary', bytes('ff001b'), 'base64:/wAb'],
  ['cbor', bytes('a36161820102616242ff0061631b0020000000000001'), '{"a":[1,2],"b":"/wA=","c":9007199254740993}'],
  ['cbor', bytes('a1611b611b'), '{"\\u001b":"\\u001b"}'],
  ['cbor', bytes('07'), '7'],
  ['cbor', 'bob', 'bob'],
  ['cbor', 'a\nb', '"a\\nb"'],
  ['cbor', bytes('a161'), 'base64:oWE='],
])('a reply under %s is one harmless line (%#)', async (type, data, line) => {
  expect(await output([await answering({ data }), '--dmt', type])).toBe(`${line}\n`);
});

test('--encodeStrings reads CBOR that looks like text as CBOR', async () => {
  expect(await output([await answering({ data: 'cbob' }), '--dmt', 'cbor', '--encodeStrings'])).toBe('"bob"\n');
});

test("a reply's own MIME type wins, and broken metadata hides no data", async () => {
  const metadata = encodeComposite([{ mimeType: 'message/x.rsocket.mime-type.v0', content: Uint8Array.of(0x81) }]);
  expect(await output([await answering({ data: bytes('820102'), metadata })])).toBe('[1,2]\n');
  expect(await output([await answering({ data: 'kept', metadata: bytes('7f') })])).toBe('kept\n');
});

test('--raw writes the bytes as they came, and nothing between them', async () => {
  const { url } = await rawServer({
    requestStream: (_payload, stream) => stream.send([{ data: bytes('ff0a') }, { data: bytes('1b00') }]),
  });
  const { stdout, ended } = start([url, '--stream', '--raw', '--dmt', 'cbor']);
  expect([(await ended).code, hex(stdout.bytes)]).toEqual([0, 'ff0a1b00']);
});

test("a server's error cannot drive the terminal or forge a line", async () => {
  const { url } = await rawServer({ requestResponse: () => Promise.reject(new RSocketError('a\x1b[2J\n\u009bb')) });
  expect((await cli([url])).err).toBe('nestjs-rsocket: APPLICATION_ERROR (0x201): a\\u001b[2J\\n\\u009bb\n');
});

test('--debug logs the frames to standard error, and leaves the results alone', async () => {
  const { code, out, err } = await cli([await answering({ data: 'hi' }), '-r', 'greet', '-d', 'Bob', '--debug']);
  expect([code, out]).toEqual([0, 'hi\n']);
  expect(err).toMatch(/^> SETUP stream=0 .*dataMimeType="application\/json"/);
  expect(err).toContain('> REQUEST_RESPONSE stream=1 metadata=[route "greet"] data=3 B\n');
  expect(err).toContain('< PAYLOAD stream=1 NEXT COMPLETE data=2 B\n');
});
