import { beforeEach, describe, expect, test } from '@jest/globals';
import { Controller, ParseIntPipe } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  ConnectPattern,
  Inbound,
  Peer,
  RSocketPeer,
  RouteOptions,
  RSocketController,
  RSocketRecord,
} from 'nestjs-rsocket';
import { coreClient, Recorder } from '../support/core.js';
import { serve } from '../support/nest.js';
import { hex, routed } from '../support/raw-peer.js';
import { all, failureOf } from '../support/waiting.js';
import { calledByOther, callingOther, CBOR, JSON_TYPE } from './foreign.js';

const got: unknown[] = [];
const keep = (value: unknown) => (got.push(value), true);
beforeEach(() => void got.splice(0));

describe.each([
  ['@RSocketController', RSocketController],
  ['@Controller', Controller],
])('printable CBOR in a %s', (_, Decorator) => {
  @Decorator()
  class Handlers {
    @MessagePattern('number')
    number(@Payload() n: number) {
      return keep(n);
    }

    @MessagePattern('piped')
    piped(@Payload(ParseIntPipe) n: number) {
      return keep(n);
    }

    @MessagePattern('date')
    date(@Payload() date: Date) {
      return keep(date);
    }

    @MessagePattern('value')
    @RouteOptions({ concurrency: 5 })
    @RouteOptions({ as: 'value' })
    value(@Payload() text: string) {
      return keep(text);
    }

    @ChannelPattern('values')
    @RouteOptions({ as: 'value' })
    async values(@Payload() items: Inbound<unknown>) {
      return keep(await all(items));
    }

    @MessagePattern('text')
    @RouteOptions({ as: 'text' })
    text(@Payload() text: string) {
      return keep(text);
    }

    @MessagePattern('string.{id}')
    string(@Payload() text: string) {
      return keep(text);
    }

    @MessagePattern('untyped.{id}')
    untyped(@Payload() data: unknown) {
      return keep(data);
    }
  }

  test('is a value for a declared type that is not text, and text if it is no value', async () => {
    const { ask, logs } = await calledByOther(Handlers, CBOR);
    for (let byte = 0x20; byte < 0x38; byte++) await ask('number', Uint8Array.of(byte));
    await ask('number', hex('3863'));
    await ask('piped', '0');
    await ask('piped', '42');
    await ask('date', 'j2024-01-02');
    expect(got).toEqual([...Array.from({ length: 24 }, (_, n) => -1 - n), -100, -17, 42, '2024-01-02']);
    expect(logs).toEqual([]);
  });

  test("is always decoded with as: 'value'", async () => {
    const { ask, other, logs } = await calledByOther(Handlers, CBOR);
    await ask('value', 'cRED');
    await ask('value', 'dPT6S');
    await ask('value');
    const replies = new Recorder();
    const channel = other.requestChannel({ data: ')', metadata: routed('values') }, 1, replies);
    channel.send([{ data: 'cRED' }]);
    await replies.ended;
    expect(got).toEqual(['RED', 'PT6S', undefined, [-10, 'RED']]);
    expect((await failureOf(ask('value', 'hello'))).message).toContain('not valid application/cbor');
    expect(logs).toEqual([]);
  });

  test('is logged once for each route where it could be either', async () => {
    const { ask, logs } = await calledByOther(Handlers, CBOR);
    for (const route of ['string.a', 'untyped.a', 'text']) await ask(route, 'hello, wörld');
    await ask('text', 'cRED');
    expect(logs).toEqual([]);
    for (const route of ['string.a', 'string.b', 'untyped.a', 'untyped.b']) await ask(route, 'cRED');
    expect(got.slice(3)).toEqual(Array(5).fill('cRED'));
    expect(logs).toEqual([
      expect.stringMatching(/"string\.\{id\}".*as: 'value'/),
      expect.stringMatching(/"untyped\.\{id\}".*as: 'value'/),
    ]);
    expect(logs.join()).not.toContain('RED');
  });

  test('between our own ends, nothing is in doubt', async () => {
    const { client, logs } = await serve([Handlers], { client: { dataMimeType: CBOR } });
    for (const route of ['value', 'number', 'string.a']) await all(client.request(route, 'cRED'));
    expect([got, logs]).toEqual([['cRED', 'cRED', 'cRED'], []]);
  });
});

test('a quoted JSON string for a declared string is logged too', async () => {
  @RSocketController()
  class Handlers {
    @MessagePattern('color')
    color(@Payload() color: string) {
      return keep(color);
    }
  }
  const { ask, logs } = await calledByOther(Handlers, JSON_TYPE);
  await ask('color', '123');
  expect(logs).toEqual([]);
  await ask('color', '"RED"');
  expect([got, logs.length]).toEqual([['123', '"RED"'], 1]);
});

test("SETUP's data is what the connect handler declares, also on the peer", async () => {
  @RSocketController()
  class Handlers {
    @ConnectPattern()
    login(@Payload() n: number, @Peer() peer: RSocketPeer) {
      keep([n, peer.setup.data]);
    }
  }
  const { url, logs } = await serve([Handlers]);
  await coreClient(url, { dataMimeType: CBOR, setup: { data: ')' } });
  expect([got, logs]).toEqual([[[-10, -10]], []]);
});

test("doubtful SETUP data is logged once, whatever the clients' routes", async () => {
  @RSocketController()
  class Handlers {
    @ConnectPattern('login.{name}')
    login(@Peer() peer: RSocketPeer) {
      keep(peer.setup.data);
    }
  }
  const { url, logs } = await serve([Handlers]);
  const types = { dataMimeType: CBOR, metadataMimeType: 'message/x.rsocket.composite-metadata.v0' };
  for (const name of ['ada', 'bob'])
    await coreClient(url, { ...types, setup: { data: ')', metadata: routed(`login.${name}`) } });
  expect([got, logs.length]).toEqual([[')', ')'], 1]);
});

test('a caller settles a reply with as or type, and is told once otherwise', async () => {
  const { client, logs } = await callingOther(CBOR);
  expect(await all(client.request('a', -10, { as: 'value' }))).toEqual([-10]);
  expect(await all(client.request('a', -10, { type: Number }))).toEqual([-10]);
  expect(logs).toEqual([]);
  for (const route of ['a.1', 'a.2', 'a.ada', 'a.bob', 'a.3f2a-77c1.b', 'a/7'])
    expect(await all(client.request(route, -10))).toEqual([')']);
  expect(await all(client.request('a.{id}', -10, { params: { id: 1 } }))).toEqual([')']);
  expect(logs).toEqual([expect.stringContaining("as: 'value'")]);
});

describe.each([
  [JSON_TYPE, '"RED"'],
  [CBOR, 'cRED'],
])('encodeStrings in %s', (type, encoded) => {
  @RSocketController()
  class Handlers {
    @MessagePattern('default')
    plain() {
      return 'RED';
    }

    @MessagePattern('on')
    @RouteOptions({ encodeStrings: true })
    async *on() {
      yield 'RED';
    }

    @MessagePattern('off')
    @RouteOptions({ encodeStrings: false })
    off() {
      return 'RED';
    }

    @MessagePattern('record')
    record() {
      return new RSocketRecord('RED', { encodeStrings: true });
    }
  }

  test.each([false, true])("of a route wins over the end's %s", async (encodeStrings) => {
    const { ask, url } = await calledByOther(Handlers, type, { encodeStrings });
    const replies = await Promise.all(['default', 'on', 'off', 'record'].map((route) => ask(route)));
    expect(replies.map(String)).toEqual([encodeStrings ? encoded : 'RED', encoded, 'RED', encoded]);
    const { client } = await callingOther(type, { url });
    expect(await all(client.request('off'))).toEqual(['RED']);
  });

  test.each([false, true])("of a call wins over the end's %s", async (encodeStrings) => {
    const { client, got } = await callingOther(type, { encodeStrings });
    const options = { encodeStrings: !encodeStrings, as: 'bytes' } as const;
    await all(client.request('a', 'RED', { as: 'bytes' }));
    await all(client.request('a', 'RED', options));
    await all(client.send('a', new RSocketRecord('RED', options)));
    await all(client.channel('a', ['RED', 'RED', new RSocketRecord('RED', { encodeStrings })], options));
    const [ends, own] = encodeStrings ? [encoded, 'RED'] : ['RED', encoded];
    expect(got).toEqual([ends, own, own, own, own, ends]);
  });
});
