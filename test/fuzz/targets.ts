import { fuzzCompact } from './compact.js';
import { runConnectionModel } from './connection-model.js';
import { startCreditModel } from './credit-model.js';
import { startLiveFuzzer } from './live-server.js';
import { fuzzFrames, fuzzMetadata, fuzzRoutes } from './parsers.js';
import { count, Random, type Tally } from './random.js';

type Target = (random: Random, tally: Tally) => unknown;

const repeated =
  (times: number, target: Target): Target =>
  async (random, tally) => {
    for (let left = times; left > 0; left--) await target(random, tally);
  };

/** Everything that is fuzzed. One round of a target depends on its seed, and on the timing of the event loop. */
export async function startTargets() {
  const live = await startLiveFuzzer();
  const credit = await startCreditModel();
  const targets: Record<string, Target> = {
    frames: repeated(50, fuzzFrames),
    metadata: repeated(50, fuzzMetadata),
    routes: repeated(50, fuzzRoutes),
    compact: repeated(50, fuzzCompact),
    live: repeated(10, live.converse),
    model: (random, tally) => runConnectionModel(random, tally, false),
    'model-resume': (random, tally) => runConnectionModel(random, tally, true),
    credit: credit.run,
  };

  async function run(name: string, seed: number, tally: Tally) {
    try {
      await targets[name](new Random(Math.imul(seed, 0x2c1b3c6d)), tally);
    } catch (cause) {
      throw new Error(`Repeat this with: npm run fuzz -- --only ${name} --seed ${seed}`, { cause });
    }
    count(tally, `rounds of ${name}`);
  }

  return { names: Object.keys(targets), run, close: () => Promise.all([live.close(), credit.close()]) };
}
