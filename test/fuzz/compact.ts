import assert from 'node:assert/strict';
import { jsonCodec } from '../../lib/messaging/codecs/json-codec.js';
import { CompactCodec } from '../../lib/node/compact/compact-codec.js';
import { Encoder } from '../../lib/node/compact/encoder.js';
import { SentShapes } from '../../lib/node/compact/sent-shapes.js';
import { MemoryBudget } from '../../lib/protocol/memory/budget.js';
import { oddValue } from './odd-values.js';
import { count, Random, type Tally } from './random.js';

const CONTEXT = { maxDepth: 256 };
/** Small, so that the tables are emptied again and again. */
const budget = new MemoryBudget(4 * 1024 * 1024);
const encoder = new Encoder(new SentShapes(budget));
const codec = CompactCodec.of(budget);

function outcomeOf<T>(task: () => T): { value?: T; error?: string } {
  try {
    return { value: task() };
  } catch (error) {
    return { error: String(error) };
  }
}

/** A value arrives as it would through JSON, and a damaged message is refused or is a value that JSON could give. */
export function fuzzCompact(random: Random, tally: Tally) {
  const seed = random.below(2 ** 31);
  const [calls, expectedCalls]: string[][] = [[], []];
  const expected = outcomeOf(() => JSON.stringify(oddValue(new Random(seed), expectedCalls)));
  const { value: message, error } = outcomeOf(() =>
    encoder.encode(oddValue(new Random(seed), calls) as object, JSON.stringify),
  );
  assert.deepEqual([error, calls], [expected.error, expectedCalls]);
  assert(budget.cached <= budget.limit / 32);
  if (typeof message !== 'object') return assert.equal(message, expected.value);
  const json = expected.value!;
  const value = codec.decode(message, CONTEXT, encoder.mostJsonBytes);
  assert.deepEqual(value, JSON.parse(json));
  assert.equal(JSON.stringify(value), JSON.stringify(JSON.parse(json)));
  assert.equal(Buffer.from(codec.toJson(message, CONTEXT, Buffer.byteLength(json))).toString(), json);
  assert(Buffer.byteLength(json) <= encoder.mostJsonBytes);
  const shallow = { maxDepth: random.pick([1, 2, 3, 32, 33, 34]) };
  assert.equal(
    outcomeOf(() => codec.decode(message, shallow, Infinity)).error,
    outcomeOf(() => jsonCodec.decode(Buffer.from(json), shallow)).error,
  );
  count(tally, 'compact values');
  for (let left = 5; left > 0; left--) tryDamaged(random.mutate(message), tally);
}

function tryDamaged(bytes: Uint8Array, tally: Tally) {
  const { value, error } = outcomeOf(() => codec.decode(bytes, CONTEXT, Infinity));
  count(tally, error ? 'compact refused' : 'compact read');
  if (error) return assert.match(error, /^SyntaxError|not valid UTF-8|maxDepth/);
  const json = Buffer.from(codec.toJson(bytes, CONTEXT, Infinity));
  assert.equal(JSON.stringify(JSON.parse(json.toString())), JSON.stringify(value));
  assert(json.length <= 400 * bytes.length);
  assert.deepEqual(value, JSON.parse(JSON.stringify(value, keepsOddNumbers), readsOddNumbers));
}

/** JSON can't write these, but can be read as them. */
const keepsOddNumbers = (_: string, value: unknown) =>
  Object.is(value, -0) || value === Infinity || value === -Infinity
    ? `odd ${Object.is(value, -0) ? '-0' : value}`
    : value;
const readsOddNumbers = (_: string, value: unknown) =>
  typeof value === 'string' && value.startsWith('odd ') ? Number(value.slice(4)) : value;
