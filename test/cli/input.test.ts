import { pathToFileURL } from 'node:url';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { cli, fileOf, hex, output, rawServer, start, tempFolder } from '../support/cli.js';
import { deferred } from '../support/waiting.js';

const LINES = ['{"name":"Zoë 😀 上"}', '{"name":"Ċ"}'];
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const crlf = `${LINES.join('\r\n')}\r\n`;

const FORMS: [string, Buffer][] = [
  ['LF', Buffer.from(`${LINES.join('\n')}\n`)],
  ['no final line break', Buffer.from(LINES.join('\n'))],
  ['blank lines at its end', Buffer.from(`${crlf}\r\n   \r\n`)],
  ['CRLF', Buffer.from(crlf)],
  ['CR', Buffer.from(`${LINES.join('\r')}\r`)],
  ['a byte-order mark', Buffer.from(`\uFEFF${crlf}`)],
  ['a byte-order mark on each line', Buffer.from(LINES.map((line) => `\uFEFF${line}\n`).join(''))],
  ['UTF-16LE', utf16(`\uFEFF${crlf}`)],
  ['UTF-16BE', utf16(`\uFEFF${crlf}`).swap16()],
];

test.each(FORMS)('a file with %s gives the same text, whole or by lines', async (_name, bytes) => {
  const { url, texts } = await rawServer();
  const file = await fileOf(bytes);
  await output([url, '--dmt', 'text', '-d', `@${file}`]);
  await output([url, '--channel', '-l', file]);
  expect(texts()).toEqual([LINES.join('\n'), ...LINES]);
});

test.each(FORMS)('standard input with %s may come a byte at a time', async (_name, bytes) => {
  const { url, texts } = await rawServer();
  const { stdin, ended } = start([url, '--dmt', 'text', '-d', '-']);
  for (const byte of bytes) await nextTurn(stdin.write(Buffer.of(byte)));
  stdin.end();
  expect((await ended).code).toBe(0);
  expect(texts()).toEqual([LINES.join('\n')]);
});

test('data is typed, or comes from a file or a variable, in the spelling of either tool', async () => {
  const { url, texts } = await rawServer();
  const file = await fileOf('filed\n');
  const ways = [
    ['-d', '-1'],
    ['--data=@@home'],
    ['--input', '@env:X'],
    [`-i=@${file}`],
    ['-l', `${pathToFileURL(file)}`],
  ];
  for (const flags of ways) await output([url, ...flags], { env: { X: 'set' } });
  expect(texts()).toEqual(['-1', '@home', 'set', 'filed', 'filed']);
});

test('a channel skips blank lines, and opens with no data if there are none', async () => {
  const { url, texts } = await rawServer();
  await output([url, '--channel'], { input: '\n a \n  \r\nb\n\n' });
  const empty = await cli([url, '--channel'], { input: '' });
  expect(empty).toMatchObject({ code: 0, err: expect.stringContaining('The input is empty') });
  expect(texts()).toEqual([' a ', 'b', '']);
});

test.each([[['--rawInput']], [['--dmt', 'binary']], [['--dmt', 'image/png']]])(
  '%j leaves bytes alone',
  async (flags) => {
    const { url, requests } = await rawServer();
    await output([url, '-d', `@${await fileOf(Buffer.from('fffe000d0a800d0a', 'hex'))}`, ...flags]);
    expect(hex(requests[0].data)).toBe('fffe000d0a800d0a');
  },
);

test('a code page is not guessed, but can be named', async () => {
  const { url, texts } = await rawServer();
  const input = Buffer.from('plain\r\nZo\xeb \x80', 'latin1');
  const { code, err } = await cli([url, '-d', '-'], { input });
  expect([code, texts()]).toEqual([2, []]);
  expect(err).toMatch(/Line 2 of standard input is not valid UTF-8\..*--encoding windows-1252/);
  await output([url, '-d', '-', '--encoding', 'windows-1252'], { input });
  await output([url, '-d', '-', '--encoding', 'utf-16le'], { input: utf16('wide') });
  await output([url, '-d', '-', '--encoding', 'windows-1252'], { input: '\uFEFFmarked ë' });
  expect(texts()).toEqual(['plain\nZoë €', 'wide', 'marked ë']);
});

test.each([
  [utf16('{"a":1}'), /zero byte.*--encoding utf-16le/],
  [Buffer.from('fffe000061000000', 'hex'), /is in UTF-32/],
  [Buffer.from('fffe610062', 'hex'), /not valid UTF-16LE/],
  ['{\n  "password": "hunter2",\n}', /JSON in line 3 of standard input is broken: Expected/],
  ['\uFEFF\r\n', /nothing in standard input/],
  ['// exported\n{}', /no comments or code fences, but standard input starts with one/],
  ['```json\n{}\n```', /no comments or code fences/],
  ["'{a:1}'", /JSON in standard input is broken/],
  ['{"password": hunter2}', /JSON in standard input is broken: Unexpected token 'h'\./],
])('unreadable input reaches no server, and the message says why (%#)', async (input, message) => {
  const { url, setups } = await rawServer();
  const { code, err } = await cli([url, '-d', '-'], { input });
  expect([code, setups]).toEqual([2, []]);
  expect(err).toMatch(message);
  expect(err).not.toContain('hunter2');
});

test('a file that cannot be read is named, before any connection is made', async () => {
  const { url, setups } = await rawServer();
  const folder = await tempFolder();
  const missing = await cli([url, '--channel', '-d', `@${folder}/none`]);
  expect(missing.err).toBe(`nestjs-rsocket: Could not read "${folder}/none": no such file or directory.\n`);
  expect([missing.code, (await cli([url, '-l', folder])).code, setups]).toEqual([2, 2, []]);
});

test.each(['{"a":', '# comment'])(
  'the line %s cancels a channel, so that a part does not pass for the whole',
  async (line) => {
    const ending = deferred<string>();
    const { url } = await rawServer({
      requestChannel(_first, stream) {
        stream.request(9);
        return { onCancel: () => ending.resolve('cancel'), onComplete: () => ending.resolve('complete') };
      },
    });
    const { code, err } = await cli([url, '--channel'], { input: `{}\n\n${line}\n{}\n` });
    expect([code, await ending.promise]).toEqual([2, 'cancel']);
    expect(err).toContain('line 3 of standard input');
  },
);

test.each([
  ['cbor', '{"a":[1,1.5,null]}', [], 'a161618301fb3ff8000000000000f6'],
  ['Application/Vnd.X+CBOR; v=1', '7', [], '07'],
  [
    'cbor',
    '[9007199254740993,"9007199254740993"]',
    [],
    `821b002000000000000170${hex(Buffer.from('9007199254740993'))}`,
  ],
  ['cbor', '9007199254740993.0', [], '1b0020000000000001'],
  ['cbor', '//', [], '2f2f'],
  ['cbor', 'bob', [], '626f62'],
  ['cbor', '"7"', [], '37'],
  ['cbor', 'bob', ['--encodeStrings'], '63626f62'],
  ['cbor', '7', ['--rawInput'], '37'],
  ['json', '[ 1.0 ]', [], '5b20312e30205d'],
  ['json', 'bob', [], '626f62'],
  ['json', 'bob', ['--encodeStrings'], '22626f6222'],
  ['json', '{', ['--rawInput'], '7b'],
  ['text', '{', [], '7b'],
])('under %s, %s %j goes out as %s', async (type, data, flags, expected) => {
  const { url, requests } = await rawServer();
  await output([url, '--dataMimeType', type, '-d', data, ...flags]);
  expect(hex(requests[0].data)).toBe(expected);
});

test('a number that CBOR cannot hold is refused, not sent as null', async () => {
  const { code, err } = await cli([(await rawServer()).url, '--dmt', 'cbor', '-d', '[1e999]']);
  expect([code, err]).toEqual([2, 'nestjs-rsocket: Could not encode --data: A number is too large for a float.\n']);
});
