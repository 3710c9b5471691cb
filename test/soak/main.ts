// `npm run soak [-- --small] [-- --seed 7] [-- --only churn,cuts]`. Exits with 1 if anything was lost, failed or leaked.
import { parseArgs } from 'node:util';
import { soakChurn } from './churn.js';
import { soakCuts } from './cuts.js';
import { soakNeighbours } from './neighbours.js';
import type { Outcome } from './outcome.js';
import { soakRestarts } from './restarts.js';
import { soakTopics } from './topics.js';

const DEADLINE_MS = 25 * 60_000;

const { values } = parseArgs({
  options: { small: { type: 'boolean' }, seed: { type: 'string', default: '1' }, only: { type: 'string' } },
});
if (!/^[1-9]\d{0,8}$/.test(values.seed)) throw new Error('--seed must be a whole number from 1 to 999999999.');
if (!globalThis.gc) throw new Error('The soak needs node --expose-gc. Start it with npm run soak.');

let state = Number(values.seed);
const random = () => (state = (state * 48271) % 0x7fffffff) / 0x7fffffff;

const soaks: Record<string, () => Promise<Outcome>> = {
  cuts: () => (values.small ? soakCuts(10_000, 25, random) : soakCuts(1_000_000, 1000, random)),
  restarts: () => (values.small ? soakRestarts(3, 200) : soakRestarts(30, 10_000)),
  churn: () => (values.small ? soakChurn(120, 120) : soakChurn(10_000, 5000)),
  neighbours: () =>
    values.small
      ? soakNeighbours({ clients: 20, roundMs: 4000, mustStrain: false }, random)
      : soakNeighbours({ clients: 200, roundMs: 30_000, mustStrain: true }, random),
  topics: () =>
    soakTopics(
      values.small ? { readers: 30, items: 3000, restarts: 4 } : { readers: 300, items: 100_000, restarts: 30 },
      random,
    ),
};
const chosen = values.only?.split(',') ?? Object.keys(soaks);
if (!chosen.every((name) => Object.hasOwn(soaks, name)))
  throw new Error(`--only takes some of: ${Object.keys(soaks).join(', ')}.`);

// A signal would skip the exit listeners, which end the child processes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

setTimeout(() => {
  console.log(`MISS the soak did not end within ${DEADLINE_MS} ms`);
  process.exit(1);
}, DEADLINE_MS).unref();

for (const [name, soak] of Object.entries(soaks)) {
  if (!chosen.includes(name)) continue;
  const start = performance.now();
  const { figures, misses } = await soak();
  console.log(misses.length === 0 ? `ok ${name}` : `MISS ${name}: ${misses.join('; ')}`);
  const seconds = ((performance.now() - start) / 1000).toFixed(1);
  for (const [figure, value] of Object.entries({ ...figures, seconds })) console.log(`  ${figure}: ${value}`);
  if (misses.length > 0) process.exitCode = 1;
}
