import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { ClientRSocket, RouteOptions, ServerRSocket } from 'nestjs-rsocket';
import { RSocketClient } from 'nestjs-rsocket/browser';
import { DEFAULT_LIMITS } from '../lib/protocol/settings.js';

const page = readFileSync(new URL('../docs/options.md', import.meta.url), 'utf8');
const wrong = { noSuchOption: 1 } as never;

/** The error for an unknown option lists the known ones. */
function knownTo(create: () => unknown) {
  try {
    create();
  } catch (error) {
    return /Known are: (.*)\.$/.exec(error.message)![1].split(', ');
  }
  throw new Error('The unknown option was accepted.');
}

test.each<[string, () => unknown]>([
  ['the server', () => new ServerRSocket(wrong)],
  ['the client', () => new ClientRSocket(wrong)],
  ['the browser client', () => new RSocketClient(wrong)],
  ['a route', () => RouteOptions(wrong)],
  ['a metadata mapping', () => new ClientRSocket({ metadata: { name: wrong } })],
  ...['resume', 'lease', 'limits', 'dns', 'reconnect', 'setup'].map((name): [string, () => unknown] => [
    name,
    () => new ClientRSocket({ [name]: wrong }),
  ]),
])('the manual names every option of %s', (_name, create) => {
  expect(knownTo(create).filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
});

test("the manual gives each limit's real default", () => {
  // That one depends on the heap.
  const { maxMemoryBytes: _, ...fixed } = DEFAULT_LIMITS;
  const documented = Object.keys(fixed).map((name) => {
    const [, number, unit] = new RegExp(`^\\| \`${name}\` \\| ([\\d,]+)( MiB)? \\|`, 'm').exec(page)!;
    return [name, Number(number.replaceAll(',', '')) * (unit ? 2 ** 20 : 1)];
  });
  expect(Object.fromEntries(documented)).toEqual(fixed);
});
