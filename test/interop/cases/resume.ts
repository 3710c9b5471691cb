import { expect } from '@jest/globals';
import type { Features } from '../harness/contract.js';
import type { Link, Stage } from '../harness/stage.js';
import type { Wire } from '../harness/wire.js';
import { type Cases, echo, numbers, prose } from './case.js';

const RESUMING = { resume: true };
const RESUMING_FRAGMENTS = { resume: true, fragmentBytes: 128 };

async function established(stage: Stage, features: Features): Promise<Link> {
  const link = await stage.connect({ client: features, server: features });
  await link.client.call(echo('before'));
  return link;
}

function expectOneSession(wire: Wire): void {
  expect(wire.sent('client', 'SETUP')).toHaveLength(1);
  expect(wire.sent('server', 'RESUME_OK')).not.toEqual([]);
  expect(wire.cutsLeft).toBe(0);
}

/** Mostly long gaps, and some so short that the cut falls in the handshake or the replay. */
function seededGaps(count: number, seed: number): number[] {
  return Array.from({ length: count }, (_, index) => {
    seed = (seed * 48271) % 0x7fffffff;
    return 1 + (seed % (index % 3 === 2 ? 600 : 8000));
  });
}

export const resume: Cases = {
  async 'resume between calls'(stage) {
    const { client, wire } = await established(stage, RESUMING);
    wire.cut();
    await Promise.race([wire.until('server', 'RESUME_OK'), wire.until('server', 'ERROR')]);
    expect(await client.call(echo('after'))).toEqual(['after']);
    expect(wire.sent('client', 'REQUEST_RESPONSE')).toHaveLength(2);
    expectOneSession(wire);
  },

  async 'resume in mid-stream'(stage) {
    const { client, wire } = await established(stage, RESUMING);
    wire.cutAfter([1001]);
    expect(await client.call({ model: 'stream', route: 'count', data: '500' })).toEqual(numbers(500));
    // Far enough apart to spare the handshakes.
    wire.cutAfter([1001, 2003, 1207, 1511, 1913]);
    expect(await client.call({ model: 'channel', route: 'each', items: numbers(500) })).toEqual(numbers(500));
    expectOneSession(wire);
  },

  async 'resume through 30 random cuts'(stage) {
    const { client, wire } = await established(stage, RESUMING_FRAGMENTS);
    const items = numbers(400).map((number) => prose(300, `#${number}`));
    wire.cutAfter(seededGaps(30, Number(process.env.INTEROP_SEED ?? 1)));
    expect(await client.call({ model: 'channel', route: 'each', items })).toEqual(items);
    expectOneSession(wire);
  },

  async 'resume refused by another server'(stage) {
    const { client, wire } = await established(stage, RESUMING);
    const stranger = await stage.serverUrl(RESUMING_FRAGMENTS);
    const ticks = client.attempt({ model: 'stream', route: 'ticks', data: stage.token });
    await wire.until('server', 'PAYLOAD', 2);
    wire.target = stranger;
    wire.cut();
    expect((await ticks).error).toBeDefined();
    const [refusal] = wire.sent('server', 'ERROR');
    expect([refusal.streamId, refusal.body.readUInt32BE(0)]).toEqual([0, 0x004]);
  },
};
