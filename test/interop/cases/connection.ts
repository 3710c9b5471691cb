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
};
