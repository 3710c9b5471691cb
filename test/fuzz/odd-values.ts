import { runInNewContext } from 'node:vm';
import type { Random } from './random.js';

const NUMBERS = [0, -0, 63, 64, -1, 32767, 32768, -32768, -32769, 2 ** 31 - 1, 2 ** 31, -(2 ** 31), 0.1, -1e-320];
const EXTREMES = [2 ** 53 - 1, 2 ** 53, -1e21, Number.MAX_VALUE, NaN, Infinity, -Infinity];
const CHARACTERS = [
  'a',
  'Z',
  ' ',
  '"',
  '\\',
  '\0',
  '\n',
  'é',
  'ÿ',
  'Ā',
  '語',
  '😀',
  '\ud800',
  '\udfff',
  '\ufeff',
  '\ufffd',
];
const KEYS = ['id', 'name', 'a', 'b', '', 'ключ', 'length', 'constructor', 'toString', '__proto__', 'toJSON'];
const RARE_KEYS = [
  '0',
  '7',
  '007',
  '-1',
  '4294967295',
  'rawJSON',
  '\ud800',
  'k'.repeat(64),
  'k'.repeat(65),
  'я'.repeat(33),
];

function anyString(random: Random) {
  const alphabet = CHARACTERS.slice(0, random.pick([3, 7, 9, 12, 16]));
  const length = random.oneIn(8) ? random.pick([24, 25, 127, 128, 256, 6000]) : random.size(40);
  return Array.from({ length }, () => random.pick(alphabet)).join('');
}

class Entity {
  own = 1;
  get inherited() {
    return 2;
  }
}

/**
 * Any value that an application might send. The same seed gives an equal one, whose getters and `toJSON`s note in
 * `calls` when they run.
 */
export function oddValue(random: Random, calls: string[], depth = 0): unknown {
  const child = () => oddValue(random, calls, depth + 1);
  const members = (object: object = {}) => {
    for (let left = random.oneIn(60) && depth > 1 ? 130 : random.size(6); left > 0; left--) {
      const key = left > 6 ? `k${left}` : random.pick(random.oneIn(12) ? RARE_KEYS : KEYS);
      const value = child();
      const get = () => (calls.push(`get ${key}`) % 5 === 0 ? calls.length : value);
      const holder = random.oneIn(8) ? { get } : { value, writable: true };
      Object.defineProperty(object, key, { ...holder, enumerable: !random.oneIn(20), configurable: true });
    }
    return object;
  };
  const leaves = [
    () => anyString(random),
    () => anyString(random),
    () => random.pick(NUMBERS),
    () => random.pick([true, false, null]),
    () => random.pick([undefined, Symbol('s'), () => 1]),
    () => (random.oneIn(40) ? 7n : random.pick(EXTREMES)),
    () =>
      random.pick<unknown>([new Date(0), new Date(NaN), Object(1.5), Object('ab'), Object(false), Object(Symbol())]),
    () => random.pick<unknown>([new Map([[1, 2]]), /x/, new Error('e'), Buffer.of(1, 2), Int16Array.of(3), [], {}]),
  ];
  const branches = [
    () => members(),
    () => members(),
    () => members(),
    () => Array.from({ length: random.size(6) }, child),
    () => Object.assign([child()], { 3: child(), extra: 1 }),
    () => members(random.pick([Object.create(null), Object.create({ above: 1 }), new Entity(), OTHER_REALM()])),
    () => new Proxy(members(), { ownKeys: (target) => Reflect.ownKeys(target).reverse() }),
    () => {
      const result = child();
      const toJSON = (key: string) => (calls.push(`toJSON ${typeof key} ${key}`), result);
      return Object.assign(random.oneIn(4) ? () => 1 : {}, { toJSON });
    },
    () => {
      const object: Record<string, unknown> = { first: { toJSON: () => delete object.gone && (object.added = 1) } };
      return Object.assign(object, { gone: 1, last: child() });
    },
    () => Array.from({ length: random.pick([3, 31, 32, 33, 70]) }).reduce((inner) => ({ a: inner }), child()),
  ];
  return random.pick(depth === 0 || (depth < 4 && random.oneIn(2)) ? branches : leaves)();
}

const OTHER_REALM = runInNewContext('() => ({})') as () => object;
