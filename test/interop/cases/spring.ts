import { expect } from '@jest/globals';
import type { Auth, Call } from '../harness/contract.js';
import { jwt, USER } from '../harness/credentials.js';
import type { Stage } from '../harness/stage.js';
import { type Cases, echo } from './case.js';

const JSON_TYPE = 'application/json';
const CBOR_TYPE = 'application/cbor';
const SECURED = { security: true };
const WHOAMI: Call = { model: 'response', route: 'whoami' };
const FORGED: Auth = { type: 'bearer', token: jwt('mallory', 'some other key, just as long as the right one') };
const WRONG_PASSWORD: Auth = { ...USER, password: 'guess' };

async function objects(stage: Stage, mimeType: string): Promise<void> {
  const { client, server, wire } = await stage.connect({ client: { mimeType } });
  const order = { item: stage.token, quantity: 2 ** 33, price: 19.99, paid: true, tags: ['größe', '🚀'] };
  const times = (factor: number) => ({ ...order, quantity: order.quantity * factor });
  const call = (rest: Call) => client.call({ decoded: true, ...rest });

  expect(await call({ model: 'response', route: 'orders.double', data: order })).toEqual([times(2)]);
  expect(await call({ model: 'stream', route: 'orders.multiples', data: order })).toEqual([1, 2, 3].map(times));
  expect(await call({ model: 'channel', route: 'orders.doubleEach', items: [1, 5].map(times) })).toEqual(
    [2, 10].map(times),
  );
  await call({ model: 'fire', route: 'orders.place', data: order });
  await server.heard('fired', stage.token);
  expect(wire.sent('client', 'SETUP')[0].body.includes(mimeType)).toBe(true);
}

async function bareStrings(stage: Stage, mimeType: string): Promise<void> {
  const { client } = await stage.connect({ client: { mimeType } });
  for (const text of ['bob', '123', 'true', '"quoted"', '{broken', 'two\nlines']) {
    expect(await client.call(echo(text))).toEqual([text]);
    expect(await client.call({ model: 'response', route: 'size', data: text })).toEqual([String(text.length)]);
  }
  expect(await client.call({ model: 'response', route: 'empty' })).toEqual([]);
}

async function admits(stage: Stage, good: Auth, name: string, bad: Auth): Promise<void> {
  const { client } = await stage.connect({ server: SECURED, client: { auth: good } });
  expect(await client.call(WHOAMI)).toEqual([name]);
  const { error } = await stage.knock('guest', { server: SECURED, client: { auth: bad } });
  expect(error?.code).toBe(0x003);
}

/** Cases that need codecs, route patterns or security, which only Spring's peer has. */
export const spring: Cases = {
  'objects in JSON': (stage) => objects(stage, JSON_TYPE),
  'objects in CBOR': (stage) => objects(stage, CBOR_TYPE),
  'bare strings and no value in JSON': (stage) => bareStrings(stage, JSON_TYPE),
  'bare strings and no value in CBOR': (stage) => bareStrings(stage, CBOR_TYPE),

  async '`@RSocketExchange` interface'(stage) {
    const { client, server, wire } = await stage.connect();
    const order = { item: stage.token, quantity: 2, price: 19.99, paid: true, tags: ['größe'] };
    const times = (factor: number) => ({ ...order, quantity: order.quantity * factor });
    const call = (rest: Call) => client.call({ exchange: true, decoded: true, ...rest });

    expect(await call({ model: 'response', route: 'exchange.times.{factor}', params: [7], data: order })).toEqual([
      times(7),
    ]);
    expect(await call({ model: 'stream', route: 'exchange.multiples', data: order })).toEqual([1, 2, 3].map(times));
    expect(await call({ model: 'channel', route: 'exchange.doubleEach', items: [1, 5].map(times) })).toEqual(
      [2, 10].map(times),
    );
    await call({ model: 'fire', route: 'exchange.place', data: order });
    await server.heard('fired', stage.token);
    expect(wire.sent('client', 'REQUEST_FNF')).toHaveLength(1);
  },

  async 'route variables'(stage) {
    const { client } = await stage.connect();
    const call: Call = { model: 'response', route: 'shops.{shop}.orders.{id}', params: ['café.example', 41] };
    expect(await client.call(call)).toEqual(['café.example #42']);
  },

  async 'unknown route'(stage) {
    const { client } = await stage.connect();
    const { error } = await client.attempt({ model: 'response', route: 'no.such.route' });
    expect(error?.message).toContain('no.such.route');
    expect(await client.call(echo('still here'))).toEqual(['still here']);
  },

  'password at SETUP': (stage) => admits(stage, USER, USER.username, WRONG_PASSWORD),
  'JWT at SETUP': (stage) => admits(stage, { type: 'bearer', token: jwt('ada') }, 'ada', FORGED),

  async 'credentials on a request'(stage) {
    const { client } = await stage.connect({
      server: SECURED,
      client: { auth: { type: 'bearer', token: jwt('ada') } },
    });
    expect(await client.call({ ...WHOAMI, auth: USER })).toEqual([USER.username]);
    expect(await client.call({ ...WHOAMI, auth: { type: 'bearer', token: jwt('bo') } })).toEqual(['bo']);
    expect((await client.attempt({ ...WHOAMI, auth: FORGED })).error?.code).toBe(0x201);
    expect((await client.attempt({ ...WHOAMI, auth: WRONG_PASSWORD })).error?.code).toBe(0x201);
    expect(await client.call(WHOAMI)).toEqual(['ada']);
  },

  async 'no credentials at SETUP'(stage) {
    const { error } = await stage.knock('guest', { server: SECURED });
    expect(error?.code).toBe(0x003);
  },

  async 'secured stream and channel'(stage) {
    const { client } = await stage.connect({ server: SECURED, client: { auth: USER } });
    const count: Call = { model: 'stream', route: 'count', data: '2' };
    const each: Call = { model: 'channel', route: 'each', items: ['a', 'b', 'c'] };
    expect(await client.call(count)).toEqual(['1', '2']);
    expect(await client.call(each)).toEqual(each.items);
    for (const call of [count, each]) expect((await client.attempt({ ...call, auth: FORGED })).error?.code).toBe(0x201);
  },

  async traceparent(stage) {
    const { client, wire } = await stage.connect({ client: { tracing: true }, server: { tracing: true } });
    const seen = await client.call({ model: 'response', route: 'trace' });
    const request = wire.sent('client', 'REQUEST_RESPONSE')[0].body.toString('latin1');
    const [, traceId] = /traceparent.{3}00-([\da-f]{32})-/s.exec(request)!;
    expect(seen).toEqual([traceId]);
  },
};
