import { describe, expect, test } from '@jest/globals';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { ChannelPattern, type ClientRSocketOptions, type Codec, RSocketController } from 'nestjs-rsocket';
import { of } from 'rxjs';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { all } from '../support/waiting.js';
import { callingOther, CBOR, JSON_TYPE } from './foreign.js';

class Money {
  readonly #cents = 5;

  get cents() {
    return this.#cents;
  }
}

class Bag {
  *[Symbol.iterator]() {
    yield 1;
  }
}

class Acknowledgement {
  declare note?: string;
}

class Tags extends Set {
  toJSON() {
    return {};
  }
}

const EMPTIED: [name: string, value: unknown][] = [
  ['Map', new Map([['a', 1]])],
  ['Set', new Set([1])],
  ['WeakMap', new WeakMap()],
  ['Generator', new Bag()[Symbol.iterator]()],
  ['AsyncGenerator', (async function* () {})()],
  ['Array Iterator', [1].values()],
  ['Headers', new Headers({ a: '1' })],
  ['URLSearchParams', new URLSearchParams('a=1')],
  ['FormData', new FormData()],
  ['TypeError', new TypeError('secret')],
  ['RegExp', /a/],
  ['Observable', of(1)],
  ['Bag', new Bag()],
  ['Money', new Money()],
];

// prettier-ignore
@RSocketController()
class Handlers {
  @MessagePattern('echo.{id}') echo(@Payload() data: unknown) { return data; }
  @EventPattern('note') note() {}
  @MessagePattern('reply') reply() { return new Map([['a', 1]]); }
  @MessagePattern('items') *items() { yield* [new Set([1]), new Set([2])]; }
  @ChannelPattern('mirror') mirror(@Payload() items: unknown) { return items; }
}

async function start(options: ClientRSocketOptions, codecs: Codec[] = []) {
  const logger = recordingLogger();
  const { url, logs: serverLogs } = await serve([Handlers], { server: { codecs } });
  const client = clientFor(url, { logger, codecs, ...options });
  await client.connect();
  return { client, logs: logger.lines, serverLogs };
}

const warning = (name: string, route = '') => expect.stringMatching(new RegExp(`type ${name} .*\\{\\}.*${route}`));

describe.each<[string, ClientRSocketOptions]>([
  ['JSON', { compact: false }],
  ['the compact encoding', {}],
  ['JSON with bigints', { largeIntegers: 'bigint' }],
  ['CBOR', { dataMimeType: CBOR }],
])('a value that becomes {} in %s', (_, options) => {
  test('is still sent, and its type is logged once', async () => {
    const { client, logs } = await start(options);
    for (const [, value] of EMPTIED) {
      for (const id of ['a', 'b']) expect(await client.call(`echo.${id}`, value)).toEqual({});
    }
    expect(logs).toEqual(EMPTIED.map(([name]) => warning(name, '"echo.a"')));
    expect(logs.join()).not.toContain('secret');
  });

  test('is logged as SETUP data, an event, an item, a metadata entry and a reply', async () => {
    const { client, logs, serverLogs } = await start({
      ...options,
      setup: { data: new WeakMap() },
      metadata: { user: 'application/vnd.user+json' },
    });
    await all(client.emit('note', new Map()));
    await all(client.channel('mirror', [1, new Set()]));
    await client.call('echo.a', 1, { metadata: { user: new Money() } });
    await client.call('echo.a', /a/, { mimeType: CBOR });
    expect(logs).toEqual([
      warning('WeakMap'),
      warning('Map', '"note"'),
      warning('Set', '"mirror"'),
      warning('Money'),
      warning('RegExp', '"echo.a"'),
    ]);
    expect([await client.call('reply'), await all(client.stream('items'))]).toEqual([{}, [{}, {}]]);
    expect(serverLogs).toEqual([warning('Map', '"reply"'), warning('Set', '"items"')]);
  });

  test('is not logged if it has nothing to lose, or has a toJSON', async () => {
    const { client, logs, serverLogs } = await start(options);
    const values = [{}, Object.create(null), { a: undefined }, new Acknowledgement(), new Tags([1]), [], '{}'];
    for (const value of [...values, new Date(), Buffer.from('{}'), Uint8Array.of(0xa0)])
      await client.call('echo.a', value);
    expect([logs, serverLogs]).toEqual([[], []]);
  });
});

test('a Map that a codec carries is not logged', async () => {
  const codec: Codec = {
    mimeTypes: [JSON_TYPE],
    encode: (value) => JSON.stringify([...(value as Map<string, number>)]),
    decode: (bytes) => new Map(JSON.parse(Buffer.from(bytes).toString())),
  };
  const { client, logs, serverLogs } = await start({}, [codec]);
  for (const map of [new Map([['a', 1]]), new Map()]) expect(await client.call('echo.a', map)).toEqual(map);
  expect([logs, serverLogs]).toEqual([[], []]);
});

test('a Map for another library is logged too', async () => {
  const { client, logs } = await callingOther(JSON_TYPE);
  await client.call('a', new Map());
  expect(logs).toEqual([warning('Map', '"a"')]);
});
