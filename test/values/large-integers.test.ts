import { expect, test } from '@jest/globals';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { RSocketController, ServerRSocket } from 'nestjs-rsocket';
import { serve } from '../support/nest.js';
import { all, failureOf } from '../support/waiting.js';
import { calledByOther, callingOther, CBOR, JSON_TYPE } from './foreign.js';

let got: unknown;

@RSocketController()
class Handlers {
  @MessagePattern(['echo', 'other'])
  echo(@Payload() data: unknown) {
    return (got = data);
  }
}

const LONG = '9007199254740993';
const MIXED = `{"id":${LONG},"list":[-${LONG},9007199254740991,1.5,1e+21],"text":"\\"${LONG}","${LONG}":0.${LONG}}`;
const mixed = (id: unknown, negative: unknown) => ({
  id,
  list: [negative, 9007199254740991, 1.5, 1e21],
  text: `"${LONG}`,
  [LONG]: Number(`0.${LONG}`),
});

test("'bigint' keeps every digit, and writes them back", async () => {
  const { ask, logs } = await calledByOther(Handlers, JSON_TYPE, { largeIntegers: 'bigint' });
  expect(String(await ask('echo', MIXED))).toBe(MIXED);
  expect(got).toEqual(mixed(BigInt(LONG), -BigInt(LONG)));
  // Wherever it stands among the bytes that are looked at.
  for (let spaces = 0; spaces < 33; spaces++) expect(String(await ask('echo', ' '.repeat(spaces) + LONG))).toBe(LONG);
  expect(logs).toEqual([]);
});

test("'string' keeps every digit, in CBOR too", async () => {
  await (await calledByOther(Handlers, JSON_TYPE, { largeIntegers: 'string' })).ask('echo', MIXED);
  expect(got).toEqual(mixed(LONG, `-${LONG}`));
  const { client } = await callingOther(CBOR, { largeIntegers: 'string' });
  expect(await all(client.request('a', [BigInt(LONG), 5n, 2n ** 70n]))).toEqual([[LONG, 5, `${2n ** 70n}`]]);
});

test('between our own ends, a bigint stays one and a large number stays a number', async () => {
  const options = { largeIntegers: 'bigint' } as const;
  const { client } = await serve([Handlers], { server: options, client: options });
  const value = { id: 2n ** 64n, mass: 1e20, text: LONG, at: new Date(0) };
  expect(await all(client.request('echo', value))).toEqual([{ ...value, at: value.at.toJSON() }]);
});

test('without the option, a rounded integer is logged once for each route', async () => {
  const { ask, logs } = await calledByOther(Handlers, JSON_TYPE);
  await ask('echo', `["${LONG}",0.${LONG},9007199254740991]`);
  await ask('echo', `order ${LONG}`);
  expect(logs).toEqual([]);
  for (const route of ['echo', 'echo', 'other']) await ask(route, MIXED);
  expect(logs).toEqual([expect.stringMatching(/"echo".*largeIntegers/), expect.stringMatching(/"other"/)]);

  const calling = await callingOther(JSON_TYPE);
  await all(calling.client.request('a', Buffer.from(MIXED)));
  expect(calling.logs).toEqual([expect.stringContaining('largeIntegers')]);
  expect((await failureOf(calling.client.request('a', [1n]))).message).toContain("largeIntegers to 'bigint'");
});

test('bad input is still refused', async () => {
  const { ask } = await calledByOther(Handlers, JSON_TYPE, { largeIntegers: 'bigint' });
  expect((await failureOf(ask('echo', `{${LONG}:1}`))).message).toContain('not valid application/json');
  expect((await failureOf(ask('echo', `[${'9'.repeat(2000)}]`))).message).toContain('over 1000 digits');
  expect(() => new ServerRSocket({ largeIntegers: 'number' as never })).toThrow('largeIntegers');
});
