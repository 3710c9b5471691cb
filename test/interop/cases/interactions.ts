import { expect } from '@jest/globals';
import { type Cases, echo, numbers } from './case.js';

export const interactions: Cases = {
  async 'request-response'(stage) {
    const { client } = await stage.connect();
    expect(await client.call(echo('hello'))).toEqual(['hello']);
  },

  async 'fire-and-forget'(stage) {
    const { client, server, wire } = await stage.connect();
    await client.call({ model: 'fire', route: 'fire', data: stage.token });
    await server.heard('fired', stage.token);
    expect(wire.sent('client', 'REQUEST_FNF')).toHaveLength(1);
  },

  async stream(stage) {
    const { client } = await stage.connect();
    expect(await client.call({ model: 'stream', route: 'count', data: '1000' })).toEqual(numbers(1000));
  },

  async channel(stage) {
    const { client } = await stage.connect();
    expect(await client.call({ model: 'channel', route: 'each', items: numbers(1000) })).toEqual(numbers(1000));
  },

  async 'metadata push'(stage) {
    const { client, server, wire } = await stage.connect();
    await client.call({ model: 'push', route: 'push', tenant: stage.token });
    await server.heard('pushed', stage.token);
    expect(wire.sent('client', 'METADATA_PUSH')).toHaveLength(1);
  },

  async 'half-close by the requester'(stage) {
    const { client } = await stage.connect();
    expect(await client.call({ model: 'channel', route: 'join', items: ['a', 'b', 'c'] })).toEqual(['a+b+c']);
  },

  async 'half-close by the responder'(stage) {
    const { client, server } = await stage.connect();
    const items = [stage.token, ...numbers(500)];
    expect(await client.call({ model: 'channel', route: 'first', items })).toEqual([stage.token]);
    await server.heard('drained', items.join('+'));
  },

  async 'server calls client'(stage) {
    const { client, server } = await stage.connect();
    // Some servers report a connection a moment before they can use it.
    await client.call(echo('ready'));
    expect(await server.call(echo('hello'))).toEqual(['hello']);
    expect(await server.call({ model: 'stream', route: 'count', data: '3' })).toEqual(numbers(3));
    expect(await server.call({ model: 'channel', route: 'each', items: numbers(3) })).toEqual(numbers(3));
    await server.call({ model: 'fire', route: 'fire', data: stage.token });
    await client.heard('fired', stage.token);
  },

  async 'server pushes metadata'(stage) {
    const { client, server, wire } = await stage.connect();
    await client.call(echo('ready'));
    await server.call({ model: 'push', route: 'push', tenant: stage.token });
    await client.heard('pushed', stage.token);
    expect(wire.sent('server', 'METADATA_PUSH')).toHaveLength(1);
  },
};
