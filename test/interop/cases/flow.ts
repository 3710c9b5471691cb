import { expect } from '@jest/globals';
import { NEXT } from '../harness/frame-reader.js';
import type { Role, Wire } from '../harness/wire.js';
import { type Cases, echo, numbers } from './case.js';

const GRANTING = ['REQUEST_STREAM', 'REQUEST_CHANNEL', 'REQUEST_N'];

/** Replays the wire's only stream, and fails if `sender` ever sent an item that it had no credit for. */
function grantsTo(sender: Role, wire: Wire): number[] {
  const grants: number[] = [];
  let credit = 0;
  for (const { from, type, flags, body } of wire.frames.entries) {
    if (from !== sender && GRANTING.includes(type)) {
      grants.push(body.readUInt32BE(0));
      credit += body.readUInt32BE(0);
    }
    if (from === sender && type === 'PAYLOAD' && flags & NEXT && --credit < 0) {
      throw new Error(`The ${sender} sent an item without credit.`);
    }
  }
  return grants;
}

export const flow: Cases = {
  async 'one-by-one credit, stream'(stage) {
    const { client, wire } = await stage.connect();
    expect(await client.call({ model: 'stream', route: 'count', data: '20', credit: 1 })).toEqual(numbers(20));
    expect(new Set(grantsTo('server', wire))).toEqual(new Set([1]));
  },

  async 'one-by-one credit, channel'(stage) {
    const { client, wire } = await stage.connect();
    expect(await client.call({ model: 'channel', route: 'each', items: numbers(20), credit: 1 })).toEqual(numbers(20));
    expect(new Set(grantsTo('server', wire))).toEqual(new Set([1]));
    expect(grantsTo('client', wire)).not.toEqual([]);
  },

  async 'cancel a stream'(stage) {
    const { client, server } = await stage.connect();
    expect(await client.call({ model: 'stream', route: 'ticks', data: stage.token, take: 3 })).toHaveLength(3);
    await server.heard('cancelled', stage.token);
    expect(await client.call(echo('still here'))).toEqual(['still here']);
  },

  async 'cancel a channel'(stage) {
    const { client, server } = await stage.connect();
    const items = [stage.token];
    expect(await client.call({ model: 'channel', route: 'hold', items, open: true, take: 1 })).toEqual(items);
    await server.heard('cancelled', stage.token);
    expect(await client.call(echo('still here'))).toEqual(['still here']);
  },
};
