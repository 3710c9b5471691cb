import { afterAll, beforeAll, expect, test } from '@jest/globals';
import type { Tally } from './random.js';
import { startTargets } from './targets.js';

let targets: Awaited<ReturnType<typeof startTargets>>;
beforeAll(async () => void (targets = await startTargets()));
afterAll(() => targets.close());

// A round throws when it finds a fault. The counts show that the rounds reached what they are meant to try.
test.each([
  ['frames round-trip in any chunking, and damaged ones are refused', 'frames', 5, ['frames read', 'frames refused']],
  ['metadata round-trips, and damaged metadata is refused', 'metadata', 5, ['metadata read', 'metadata refused']],
  ['any text is a pattern or is refused, and can be matched', 'routes', 5, ['patterns refused', 'routes matched']],
  [
    'compact values equal their JSON, and damaged ones are refused',
    'compact',
    8,
    ['compact values', 'compact refused'],
  ],
  ['a live server answers damaged conversations with protocol errors', 'live', 8, ['live replies', 'live errors']],
  ['calls keep order and credit, and end once, on a link that is lost', 'model', 15, ['model items', 'model cuts']],
  ['calls keep order and credit, and lose nothing, when resumed', 'model-resume', 8, ['model items', 'model cuts']],
  ['items that were asked for never overflow a buffer', 'credit', 4, ['items read slowly']],
])('%s', async (_behaviour, target, rounds, reached) => {
  const tally: Tally = {};
  for (let seed = 1; seed <= rounds; seed++) await targets.run(target, seed, tally);
  for (const name of reached) expect(tally[name]).toBeGreaterThan(3);
});
