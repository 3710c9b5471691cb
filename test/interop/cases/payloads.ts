import { expect } from '@jest/globals';
import { FOLLOWS } from '../harness/frame-reader.js';
import type { Role, Wire } from '../harness/wire.js';
import { type Cases, echo, prose } from './case.js';

const FRAGMENTING = { fragmentBytes: 128 };

function expectFragments(from: Role, wire: Wire): void {
  const fragments = wire.sent(from).filter(({ streamId, flags }) => streamId > 0 && flags & FOLLOWS);
  expect(fragments.length).toBeGreaterThan(10);
}

export const payloads: Cases = {
  async 'empty request'(stage) {
    const { client } = await stage.connect();
    expect(await client.call({ model: 'response', route: 'size' })).toEqual(['0']);
  },

  async 'empty reply'(stage) {
    const { client } = await stage.connect();
    // Some libraries hand over no reply as a reply of no bytes.
    expect([[], ['']]).toContainEqual(await client.call({ model: 'response', route: 'empty' }));
  },

  async 'empty stream'(stage) {
    const { client } = await stage.connect();
    expect(await client.call({ model: 'stream', route: 'count', data: '0' })).toEqual([]);
  },

  async 'non-ASCII text'(stage) {
    const { client } = await stage.connect();
    const text = 'żółć 日本語 🚀';
    expect(await client.call(echo(text))).toEqual([text]);
    expect(await client.call({ model: 'response', route: 'size', data: text })).toEqual(['23']);
  },

  async 'custom metadata'(stage) {
    const { client } = await stage.connect();
    expect(await client.call({ model: 'response', route: 'tenant', tenant: 'åcme' })).toEqual(['åcme']);
  },

  async '1 MiB each way'(stage) {
    const { client } = await stage.connect();
    const text = prose(1 << 20);
    const [reply] = await client.call(echo(text));
    // A diff of a mebibyte would bury the report.
    expect(reply === text).toBe(true);
  },

  async 'fragmented request'(stage) {
    const { client, wire } = await stage.connect({ client: FRAGMENTING });
    const [data, tenant] = [prose(5000), prose(300)];
    expect(await client.call(echo(data))).toEqual([data]);
    expect(await client.call({ model: 'response', route: 'tenant', data, tenant })).toEqual([tenant]);
    expectFragments('client', wire);
  },

  async 'fragmented reply'(stage) {
    const { client, wire } = await stage.connect({ server: FRAGMENTING });
    expect(await client.call(echo(prose(5000)))).toEqual([prose(5000)]);
    expectFragments('server', wire);
  },

  async 'fragmented channel'(stage) {
    const { client, wire } = await stage.connect({ client: FRAGMENTING, server: FRAGMENTING });
    const items = ['a', 'b', 'c', 'd', 'e'].map((start) => prose(1000, start));
    expect(await client.call({ model: 'channel', route: 'each', items })).toEqual(items);
    // The cases above say who fragments; here it is enough that whoever can, does.
    expect(wire.frames.entries.filter(({ type, flags }) => type === 'PAYLOAD' && flags & FOLLOWS)).not.toEqual([]);
  },
};
