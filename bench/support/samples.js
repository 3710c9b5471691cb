// The messages of the benchmark. Every process makes the same ones from a seed.
import { deepStrictEqual } from 'node:assert';

let seed = 1;
const random = () => (seed = (seed * 48271) % 0x7fffffff) / 0x7fffffff;
const below = (limit) => Math.floor(random() * limit);
const pick = (list) => list[below(list.length)];
const hex = (digits) => Array.from({ length: digits }, () => below(16).toString(16)).join('');
const money = () => below(1e6) / 100;
const time = () => new Date(1.7e12 + below(1e10)).toISOString();
const maybe = (value) => (random() < 0.5 ? value : undefined);
const orNull = (value) => (random() < 0.2 ? null : value);

const WORDS = 'blue steel desk lamp with cable spare order left at the door fragile second floor paid gift'.split(' ');
const NAMES = ['Ada', 'Grace', 'Linus', 'Barbara', 'Dennis', 'Edsger', 'Margaret', 'Ken', 'Zoë', 'Łukasz', '美咲'];
const words = (count) => Array.from({ length: count }, () => pick(WORDS)).join(' ');

/** Three kinds with three optional members each: 24 shapes. */
const small = (id) =>
  pick([
    () => ({
      id,
      symbol: pick(['ACME', 'INIT', 'GLOBX']),
      price: money(),
      venue: orNull(pick(['XNAS', 'XLON'])),
      size: maybe(below(5000)),
      halted: maybe(random() < 0.1),
      note: maybe(words(7)),
    }),
    () => ({
      id,
      author: pick(NAMES),
      text: words(7),
      replyTo: maybe(orNull(below(1e6))),
      room: maybe(pick(WORDS)),
      edited: maybe(random() < 0.1),
    }),
    () => ({
      id,
      sensor: `s-${hex(6)}`,
      at: time(),
      celsius: orNull(below(4000) / 100),
      humidity: maybe(below(100)),
      battery: maybe(below(100)),
      alarm: maybe(random() < 0.1),
    }),
  ])();

/** Three tables with two optional members each: 12 shapes. */
const TABLES = [
  (id) => ({
    id,
    sku: `SKU-${hex(6)}`,
    title: words(3),
    quantity: 1 + below(9),
    price: money(),
    discount: orNull(below(50) / 100),
    gift: maybe(random() < 0.1),
    buyer: maybe(pick(NAMES)),
  }),
  (id) => ({
    id,
    name: pick(NAMES),
    email: `${hex(6)}@example.com`,
    active: random() < 0.9,
    logins: below(2000),
    team: orNull(pick(WORDS)),
    role: maybe(pick(['admin', 'member'])),
    score: maybe(money()),
  }),
  (id) => ({
    id,
    at: time(),
    amount: money(),
    currency: pick(['EUR', 'USD']),
    payee: orNull(pick(NAMES)),
    fee: maybe(below(500) / 100),
    settled: maybe(random() < 0.8),
  }),
];

function document(id, rows) {
  const row = pick(TABLES);
  const header = { key: hex(32), owner: pick(NAMES), created: time(), remark: maybe(orNull(words(6))) };
  return { id, header, rows: Array.from({ length: rows }, () => row(below(1e6))) };
}

const entries = (count, entry) => Object.fromEntries(Array.from({ length: count }, entry));

/** How many values of each kind there are, and how one is made. */
const KINDS = {
  small: [1000, small],
  row: [1000, (id) => pick(TABLES)(id)],
  document: [200, (id) => document(id, 35)],
  list: [20, (id) => document(id, 900)],
  byId: [2000, (id) => ({ id, prices: entries(50, () => [`p${hex(12)}`, money()]) })],
  longText: [100, (id) => ({ id, text: `${pick(NAMES)} wrote:\n${words(2000)}` })],
  manyShapes: [5000, (id) => ({ id, ...entries(6, () => [pick(WORDS) + pick(WORDS), pick([below(100), words(1)])]) })],
};

const made = {};

export function samplesOf(kind = 'small') {
  if (made[kind]) return made[kind];
  const [count, make] = KINDS[kind];
  seed = 1;
  // As a database's driver or another service would hand them over.
  return (made[kind] = JSON.parse(JSON.stringify(Array.from({ length: count }, (_, n) => make(1e6 + n)))));
}

/** Gives the nth message of a kind. */
export function sampler(kind) {
  const samples = samplesOf(kind);
  return (n) => samples[n % samples.length];
}

/**
 * Checks the id of every message, and the whole of one in so many. To compare them all would be most of the work.
 * @param isLossy Whether the contender can't carry a null.
 */
export function checker(kind, isLossy = false) {
  const sample = sampler(kind);
  return (message, n) => {
    if (message.id !== sample(n).id) throw new Error(`Message ${n} is wrong: ${JSON.stringify(message)}`);
    if (n % 1009 === 0 && !isLossy) deepStrictEqual(message, sample(n));
  };
}
