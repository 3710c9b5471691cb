import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { Arguments } from '../../lib/cli/arguments.js';
import { FLAGS, spellingsOf, withDashes } from '../../lib/cli/flags.js';
import { cli, output, rawServer } from '../support/cli.js';

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const helps = () =>
  Promise.all([['--help'], ['bench', '-h'], ['echo', '--help'], ['list', '-h']].map((argv) => output(argv)));

test("--version is the package's", async () => {
  expect(await output(['--version'])).toBe(`${JSON.parse(read('package.json')).version}\n`);
});

test('the help and the manual name every spelling of every flag', async () => {
  const spellings = Object.entries(FLAGS).flatMap(([name, flag]) => spellingsOf(name, flag).map(withDashes));
  expect(new Set(spellings).size).toBe(spellings.length);
  for (const page of [(await helps()).join(), read('docs/cli.md')]) {
    expect(spellings.filter((spelling) => !new RegExp(`[ \`]${spelling}\\b`).test(page))).toEqual([]);
  }
});

test('every example in the help and the manual is a command that parses', async () => {
  const pages = [...(await helps()), read('docs/cli.md')];
  for (const page of pages) {
    const examples = [...page.matchAll(/nestjs-rsocket ((?:bench |echo |list )?\w+:\/\/[^|>#\n]*)/g)];
    expect(examples.length).toBeGreaterThan(1);
    for (const [, example] of examples) {
      const { urls } = new Arguments(example.match(/'[^']*'|\S+/g)!);
      expect(urls.filter((url) => !url.includes('://'))).toEqual([]);
    }
  }
});

test.each([
  ['', /A URL is required/],
  ['bench', /A URL is required/],
  ['echo', /A URL is required/],
  ['echo tcp://:0', /The URL must be/],
  ['hunter2', /The URL must be/],
  ['tcp://me:hunter2@HOST', /URL holds credentials/],
  ['URL -u me: hunter2', /Give one URL/],
  ['URL --authBearr=hunter2', /--authBearr is unknown/],
  ['URL --authBearerhunter2', /starts with --authBearer is unknown/],
  ['URL -phunter2', /-p is unknown/],
  ['URL --limit-rate 1', /Did you mean --limitRate/],
  ['URL --debug=hunter2', /--debug takes no value/],
  ['URL -r', /-r needs a value/],
  ['URL -d --ab=hunter2', /-d needs a value/],
  ['URL -r a --route b', /--route is given twice/],
  ['URL --stream --fnf', /--stream or --fnf, not both/],
  ['URL --im hunter2', /takes REQUEST_RESPONSE/],
  ['URL --take 3', /--take needs --stream/],
  ['URL --stream --take 0', /--take takes a whole number from 1/],
  ['URL --stream --limitRate 1e3', /--limitRate takes a whole number/],
  ['URL --timeout 5s', /--timeout takes seconds/],
  ['URL --limits maxNothing=1', /--limits takes NAME=N/],
  ['URL -d a -d b', /more than one --data/],
  ['URL -d - -m -', /can't both read standard input/],
  ['URL --encoding klingon', /--encoding takes/],
  ['URL --dmt jsön', /--dataMimeType takes a MIME type/],
  [`URL -r ${'r'.repeat(256)}`, /RSocket allows 255/],
  ['URL -m a -m b --mmt text', /one --metadataMimeType for each/],
  ['URL -r a --ab hunter2 --metadataFormat routing', /no room for these entries/],
  ['URL -r a --metadataFormat binary', /no room for a route/],
  ['URL --metadataPush', /needs something to push/],
  ['URL -u hunter2', /takes USER:PASSWORD/],
  ['URL -u a:hunter2 --ab hunter2', /not both/],
  ['URL --ab @hunter2', /Could not read the file of --authBearer/],
  ['URL --ab @env:hunter2', /is not set/],
  ['URL --ab=', /--authBearer is empty/],
  ['URL -H hunter2', /takes NAME:VALUE/],
  ['URL --wsh a:hunter2', /needs a ws:/],
  ['URL --insecure', /not encrypted/],
  ['URL --count 3', /--count does not go with a call/],
  ['bench URL --size 3 -d a', /not both/],
  ['bench URL --im METADATA_PUSH', /can't be measured/],
  ['echo tcp://127.0.0.1:0 -r a', /--route does not go with echo/],
  ['echo tls://127.0.0.1:0', /needs --cert and --key/],
])('"%s" exits with 2, connects to nothing and repeats no value', async (line, message) => {
  const { url, setups } = await rawServer();
  const { code, out, err } = await cli(line.replace('URL', url).replace('HOST', new URL(url).host).match(/\S+/g) ?? []);
  expect(err).toMatch(message);
  expect(err).not.toContain('hunter2');
  expect([code, out, setups]).toEqual([2, '', []]);
});

test('--load refuses a web address', async () => {
  const { url } = await rawServer();
  const { code, err } = await cli([url, '--load', url.replace('tcp', 'http')]);
  expect([code, err]).toEqual([2, expect.stringContaining('--load fetches nothing')]);
});
