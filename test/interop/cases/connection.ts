import { expect } from '@jest/globals';
import { RESPOND } from '../harness/frame-reader.js';
import type { Role } from '../harness/wire.js';
import { type Cases, echo } from './case.js';

export const connection: Cases = {
  async keepalive(stage) {
    const { client, wire } = await stage.connect({ client: { keepAliveMs: 100, lifetimeMs: 1000 } });
    // Eleven answers span more than the lifetime, so an end that ignored them would have hung up.
    const answers = (from: Role) => wire.sent(from, 'KEEPALIVE').filter(({ flags }) => !(flags & RESPOND)).length;
    await wire.frames.until(() => answers('server') >= 11 || answers('client') >= 11);
    expect(await client.call(echo('still here'))).toEqual(['still here']);
    expect(wire.links).toBe(1);
  },

  async 'refused SETUP'(stage) {
    const { error, wire } = await stage.knock('intruder');
    expect(error?.message).toContain('not welcome');
    const [refusal] = wire.sent('server', 'ERROR');
    expect([refusal.streamId, refusal.body.readUInt32BE(0)]).toEqual([0, 0x003]);
    expect(wire.sent('server', 'PAYLOAD')).toEqual([]);
  },

  // Any case can end in a reset by chance. This one makes sure of it, so that a peer that dies of one fails every time.
  async 'survives a reset'(stage) {
    for (const closer of ['client', 'server', undefined] as const) {
      const link = await stage.connect();
      expect(await link.client.call(echo('before'))).toEqual(['before']);
      link.wire.resetsOnEnd = true;
      if (closer) await link[closer].close();
      link.wire.reset();
    }
    const { client } = await stage.connect();
    expect(await client.call(echo('after'))).toEqual(['after']);
  },
};
