import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { casesFor } from './cases/index.js';
import { type Cell, gapOf, ROLES, TRANSPORTS } from './gaps.js';
import { BUILD_TIMEOUT_MS } from './harness/build.js';
import type { Endpoint } from './harness/contract.js';
import { startPeer } from './harness/peer-process.js';
import { PEERS } from './harness/peers.js';
import { play } from './harness/play.js';
import { Stage } from './harness/stage.js';
import { NestEndpoint } from './nest/endpoint.js';
import { Report } from './report.js';

const DEADLINE_MS = 20_000;
const HANG_DEADLINE_MS = 1000;

const report = new Report();
afterAll(() => report.write());

for (const peer of Object.values(PEERS)) {
  describe(peer.title, () => {
    const ours = new NestEndpoint(peer.id);
    let theirs: Endpoint;

    beforeAll(async () => {
      theirs = await startPeer(peer);
    }, BUILD_TIMEOUT_MS);
    afterAll(() => Promise.all([ours.stop(), theirs?.stop()]));

    async function check(cell: Cell): Promise<void> {
      // Some defects crash the peer.
      if (!theirs.alive) theirs = await startPeer(peer);
      const [client, server] = cell.role === 'client' ? [theirs, ours] : [ours, theirs];
      const stage = new Stage(client, server, cell.transport);
      const { symptom, hangs } = gapOf(cell) ?? {};
      const failure = await play(casesFor(peer.id)[cell.name], stage, hangs ? HANG_DEADLINE_MS : DEADLINE_MS);

      if (symptom) expect(failure ?? 'The case passes: remove its entry from gaps.ts.').toMatch(symptom);
      else if (failure) throw new Error(`${failure}\n\nLog of Nest:\n${ours.log}\nLog of the peer:\n${theirs.log}`);
    }

    for (const role of ROLES) {
      for (const transport of TRANSPORTS) {
        describe(`as ${role} over ${transport}`, () => {
          for (const name of Object.keys(casesFor(peer.id))) {
            const cell = { peer: peer.id, role, transport, name };
            const gap = gapOf(cell);
            if (gap && !gap.symptom) continue;
            test(
              gap ? `${name} shows the peer's known defect` : name,
              report.record(cell, () => check(cell)),
            );
          }
        });
      }
    }
  });
}
