// npm run fuzz -- [--seconds 600] [--seed N] [--only TARGET]
// Each round takes the next seed. An uncaught exception or an unhandled rejection ends the process, as Node does.
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import type { Tally } from './random.js';
import { startTargets } from './targets.js';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '600' },
    seed: { type: 'string', default: String(randomInt(1e9)) },
    only: { type: 'string' },
  },
});
if (!/^\d+$/.test(values.seconds) || !/^\d+$/.test(values.seed)) {
  console.error('--seconds and --seed take whole numbers.');
  process.exit(2);
}
const targets = await startTargets();
if (values.only !== undefined && !targets.names.includes(values.only)) {
  console.error(`--only takes one of: ${targets.names.join(', ')}.`);
  process.exit(2);
}

const tally: Tally = {};
const deadline = Date.now() + Number(values.seconds) * 1000;
let seed = Number(values.seed);
process.on('uncaughtExceptionMonitor', () => console.error(`Failed at seed ${seed}.`));
console.log(`Fuzzing for ${values.seconds} s from seed ${seed}.`);
do {
  for (const name of values.only ? [values.only] : targets.names) await targets.run(name, seed, tally);
  seed++;
} while (Date.now() < deadline);
await targets.close();
console.table(Object.fromEntries(Object.entries(tally).sort()));
console.log(`No fault in seeds ${values.seed} to ${seed - 1}.`);
