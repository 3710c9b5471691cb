import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/waiting.js';
import { startHealthyClients } from './neighbours/healthy-clients.js';
import type { Crowd, Kind, NuisanceCommands } from './neighbours/nuisances.js';
import { startProgram } from './neighbours/program.js';
import type { ServerCommands } from './neighbours/server.js';
import { type Outcome, unmet } from './outcome.js';

const MIB = 1024 * 1024;
const HEAP_MIB = 256;
const AWAKE: Crowd = { slowReader: 20, slowSubscriber: 4, deaf: 10, stalledEvents: 2, unknownEvents: 2, uploader: 4 };
const FROZEN: Crowd = { frozen: 6 };
/** Longer than the short lifetime that half of the nuisances ask for. */
const FROZEN_MS = 6000;
const WEIGH_MS = 500;
/** As shares of the budget. An oversized payload may pass it, and the count leaves out what sockets and decoding hold. */
const MAX_COUNTED = 1.25;
const MAX_GROWTH = 1.5;

interface Size {
  readonly clients: number;
  readonly roundMs: number;
  /** Whether a run misses if the nuisances never strain the budget. On a busy machine, a short round may end first. */
  readonly mustStrain: boolean;
}

const mib = (bytes: number) => (bytes / MIB).toFixed(1);
const percentile = (sorted: number[], share: number) => sorted[Math.floor((sorted.length - 1) * share)].toFixed(1);

/**
 * Healthy clients use a server with a capped heap for three rounds: undisturbed, beside nuisances, and beside fresh
 * nuisances while the server is weighed. The last is not timed, because weighing stops the server to collect garbage.
 */
export async function soakNeighbours({ clients, roundMs, mustStrain }: Size, random: () => number): Promise<Outcome> {
  const server = startProgram<ServerCommands>('./server.ts', [`--max-old-space-size=${HEAP_MIB}`, '--expose-gc']);
  const url = await server.ask('listen');
  const healthy = await startHealthyClients(url, clients, random);
  const returns: Crowd = {};

  /** Lets the nuisances loose for one round, and meanwhile repeats `step`. Gives the healthy clients' latencies. */
  async function disturb(step: () => Promise<unknown>) {
    const [awake, frozen] = [0, 1].map(() => startProgram<NuisanceCommands>('./nuisances.ts'));
    try {
      // Their processes take a while to load, which is not the server's doing.
      await Promise.all([awake.ask('returns'), frozen.ask('returns')]);
      const latencies = await healthy.time(async () => {
        await Promise.all([awake.ask('start', { url, crowd: AWAKE }), frozen.ask('start', { url, crowd: FROZEN })]);
        const end = performance.now() + roundMs;
        const left = () => Math.max(0, end - performance.now());
        const keepFreezing = async () => {
          while (left() > 0) {
            await sleep(Math.min(left(), 500 + random() * 1000));
            frozen.freeze();
            await sleep(Math.min(left(), FROZEN_MS));
            frozen.thaw();
          }
        };
        const keepStepping = async () => {
          while (left() > 0) await sleep(WEIGH_MS).then(step);
        };
        await Promise.all([keepFreezing(), keepStepping()]);
      });
      for (const program of [awake, frozen])
        for (const [kind, count] of Object.entries(await program.ask('returns')) as [Kind, number][])
          returns[kind] = (returns[kind] ?? 0) + count;
      return latencies;
    } finally {
      await Promise.all([awake.end(), frozen.end()]);
    }
  }

  /** Events that waited in a socket stall in their turn, so handlers are released until all the nuisances have gone. */
  const recover = () =>
    until(async () => {
      await server.ask('release');
      const { peers, counted } = await server.ask('status');
      return peers <= clients && counted < MIB;
    }, 30_000).catch(async () => {
      const { peers, counted } = await server.ask('status');
      throw new Error(`${peers - clients} nuisances and ${mib(counted)} MiB stayed after their processes had ended`);
    });

  try {
    await sleep(roundMs / 4);
    const calm = await healthy.time(() => sleep(roundMs));
    const baseline = await server.ask('weigh');
    const disturbed = await disturb(() => server.ask('status'));
    await recover();
    let peak = 0;
    await disturb(async () => (peak = Math.max(peak, await server.ask('weigh'))));
    await recover();
    const after = await server.ask('weigh');
    await healthy.stop();
    const { limit, peakCounted, reliefs, events, stalledEvents, warnings, errors } = await server.ask('status');
    const compare = (share: number) =>
      `${percentile(calm, share)} undisturbed, ${percentile(disturbed, share)} disturbed`;
    const ofBudget = (bytes: number) => `${mib(bytes)} (${Math.round((100 * bytes) / limit)}% of the budget)`;
    return {
      figures: {
        clients,
        ...healthy.counts,
        p50Ms: compare(0.5),
        p99Ms: compare(0.99),
        maxMs: compare(1),
        budgetMib: mib(limit),
        peakCountedMib: ofBudget(peakCounted),
        peakGrowthMib: ofBudget(peak - baseline),
        heapAndExternalMib: `${mib(baseline)} -> ${mib(peak)} -> ${mib(after)}`,
        gaveWay: reliefs.join(', '),
        cameBack: Object.entries(returns)
          .map((entry) => entry.join(' '))
          .join(', '),
        stalledEvents,
        warnings,
      },
      misses: [
        ...unmet({
          'no healthy client failed': healthy.counts.failed === 0,
          'every healthy event once': events === healthy.counts.events,
          'the budget under strain while weighed': !mustStrain || (reliefs.length > 0 && peak - baseline > limit / 2),
          'counted memory near the budget': peakCounted <= limit * MAX_COUNTED,
          'real memory near the budget': peak - baseline <= limit * MAX_GROWTH,
        }),
        ...healthy.problems,
        ...errors,
      ],
    };
  } catch (error) {
    return { figures: { clients, ...healthy.counts }, misses: [(error as Error).message, ...healthy.problems] };
  } finally {
    await healthy.stop();
    await server.end();
  }
}
