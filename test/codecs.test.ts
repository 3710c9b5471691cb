import { describe, expect, test } from '@jest/globals';
import { cborCodec } from '../lib/messaging/codecs/cbor-codec.js';
import type { Codec } from '../lib/messaging/codecs/codec.js';
import { jsonCodec } from '../lib/messaging/codecs/json-codec.js';

const context = { maxDepth: 256 };
const TOO_DEEP = new RangeError('Data is nested deeper than limits.maxDepth (256).');

function roundTrip(codec: Codec, value: unknown, maxDepth = 256): unknown {
  const data = codec.encode(value);
  return codec.decode(typeof data === 'string' ? Buffer.from(data) : data, { maxDepth });
}

function fromHex(hex: string, maxDepth = 256): unknown {
  return cborCodec.decode(Buffer.from(hex, 'hex'), { maxDepth });
}

function toHex(value: unknown): string {
  return Buffer.from(cborCodec.encode(value) as Uint8Array).toString('hex');
}

function nested(depth: number): unknown {
  let value: unknown = [];
  for (let level = 1; level < depth; level++) value = level % 2 ? { a: value } : [value];
  return value;
}

function randomBelow(seed: number): (bound: number) => number {
  return (bound) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * bound);
  };
}

function randomValue(below: (bound: number) => number, depth: number): unknown {
  const text = (): string => ['a', 'é', '😀', '"[{', '\\', '\ufffd'][below(6)].repeat(below(40));
  const items = (): unknown[] => Array.from({ length: below(5) }, () => randomValue(below, depth - 1));
  const makers = [
    text,
    (): unknown => (below(2) ? 1 : -1) * (2 ** below(70) - below(2)),
    (): unknown => below(1e6) / 7,
    (): unknown => [null, true, false, undefined, NaN, new Date(below(1e12))][below(6)],
    items,
    (): unknown => Object.fromEntries(items().map((item) => [text(), item])),
  ];
  return makers[below(depth > 0 ? 6 : 4)]();
}

function depthOf(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 0;
  return 1 + Math.max(0, ...Object.values(value).map(depthOf));
}

describe.each([
  ['JSON', jsonCodec],
  ['CBOR', cborCodec],
])('%s', (_name, codec) => {
  test('any value arrives as JSON would give it, at exactly its own depth', () => {
    const below = randomBelow(1);
    for (let round = 0; round < 500; round++) {
      const value = [randomValue(below, 4)];
      const expected: unknown = JSON.parse(JSON.stringify(value));
      const depth = depthOf(expected);
      expect(roundTrip(codec, value, depth)).toEqual(expected);
      expect(() => roundTrip(codec, value, depth - 1)).toThrow('limits.maxDepth');
    }
  });

  test('class instances, toJSON and members without a value follow JSON', () => {
    class Post {
      z = new String('boxed');
      gone = undefined;
      run = (): void => {};
      a = { toJSON: (key: string): string => `at ${key}` };
      list = [undefined, Symbol(), -0, Infinity];
    }
    expect(Object.entries(roundTrip(codec, new Post()) as object)).toEqual([
      ['z', 'boxed'],
      ['a', 'at a'],
      ['list', [null, null, 0, null]],
    ]);
  });

  test('nesting over the limit is refused, naming the option', () => {
    expect(roundTrip(codec, nested(256))).toEqual(nested(256));
    expect(() => roundTrip(codec, nested(257))).toThrow(TOO_DEEP);
  });

  test('many siblings are not nesting', () => {
    expect(roundTrip(codec, Array(1000).fill({ a: [] }))).toHaveLength(1000);
  });

  test.each([undefined, Symbol('s'), (): void => {}])('%p alone is refused', (value) => {
    expect(() => codec.encode(value)).toThrow(/has no (JSON|CBOR) form/);
  });

  test('a cycle is refused, but a value used twice is not', () => {
    const shared: Record<string, unknown> = {};
    expect(roundTrip(codec, [shared, shared])).toEqual([{}, {}]);
    shared.self = [shared];
    expect(() => codec.encode(shared)).toThrow('circular');
  });

  test('a __proto__ key is an ordinary member', () => {
    const value = roundTrip(codec, JSON.parse('{"__proto__":{"admin":true}}')) as object;
    expect(Object.keys(value)).toEqual(['__proto__']);
    expect('admin' in value).toBe(false);
  });
});

describe('JSON text', () => {
  test('a leading byte-order mark is skipped', () => {
    expect(jsonCodec.decode(Buffer.from('\ufeff{"a":1}'), context)).toEqual({ a: 1 });
  });

  test('invalid UTF-8 is refused', () => {
    expect(() => jsonCodec.decode(Uint8Array.of(0x22, 0xff, 0x22), context)).toThrow('UTF-8');
  });

  test('a flood of opening brackets is refused before it is parsed', () => {
    expect(() => jsonCodec.decode(Buffer.alloc(1e6, '['), context)).toThrow(TOO_DEEP);
  });
});

describe('CBOR items', () => {
  // Written by Jackson 3.1's CBORMapper with its default settings.
  test.each<[string, string, unknown]>([
    [
      'map',
      'bf62696407647461677382616162c3a9626279bf016178ff6166fa3fc000006164fb3fb999999999999a6162420102616ef6ff',
      { id: 7, tags: ['a', 'é'], by: { 1: 'x' }, f: 1.5, d: 0.1, b: Uint8Array.of(1, 2), n: null },
    ],
    ['largest long', '1b7fffffffffffffff', 2n ** 63n - 1n],
    ['smallest long', '3b7fffffffffffffff', -(2n ** 63n)],
    ['small BigInteger', 'c24105', 5],
    ['negative BigInteger', 'c34104', -5],
    ['large BigInteger', 'c24a00800000000000000000', 2n ** 71n],
    ['BigDecimal', 'c482211907cf', 19.99],
    ['negative BigDecimal', 'c48222394e15', -19.99],
    ['long BigDecimal', 'c48221c24a029d42b64e76714244cb', '12345678901234567890123e-2'],
  ])("Jackson's %s is read", (_name, hex, value) => {
    expect(fromHex(hex)).toEqual(value);
  });

  test.each<[string, string, unknown]>([
    ['chunked text', '837f616162c3a9ff7fff01', ['aé', '', 1]],
    ['chunked bytes', '5f4101420203ff', Uint8Array.of(1, 2, 3)],
    ['an indefinite array', '9f019fffff', [1, []]],
    ['a safe 64-bit integer', '1b001fffffffffffff', Number.MAX_SAFE_INTEGER],
    ['a half float', 'f93e00', 1.5],
    ['a zero decimal', 'c4822100', 0],
    ['a decimal beyond all numbers', 'c4821903e801', '1e1000'],
    ['self-described data', 'd9d9f701', 1],
  ])('%s is read', (_name, hex, value) => {
    expect(fromHex(hex)).toEqual(value);
  });

  test.each<[string, unknown, string]>([
    ['a Buffer', Buffer.of(1, 2), '420102'],
    ['a small bigint', -5n, '24'],
    ['a 64-bit bigint', 2n ** 64n - 1n, '1bffffffffffffffff'],
    ['a large bigint', 2n ** 71n, 'c24a00800000000000000000'],
    ['a large negative bigint', -(2n ** 71n), 'c3497fffffffffffffffff'],
    ['a fraction', 1.5, 'fb3ff8000000000000'],
  ])('%s is written as Jackson reads it', (_name, value, hex) => {
    expect(toHex(value)).toBe(hex);
  });

  test.each([
    ['no bytes', ''],
    ['trailing bytes', '0101'],
    ['a stray break', 'ff'],
    ['a break in a counted array', '8201ff'],
    ['a break after a key', 'bf6161ff'],
    ['a break after a tag', '9fc1ff'],
    ['a container as a key', 'a18001'],
    ['a chunk of another type', '7f4101ff'],
    ['invalid UTF-8', '61ff'],
    ['a string reference', 'd81900'],
    ['a decimal of one integer', 'c48101'],
    ['an oversized bignum', `c2590401${'01'.repeat(1025)}`],
    ['an array that claims 4 billion items', '9affffffff01'],
    ['a map that claims 2^53 members', 'bb001fffffffffffff'],
    ['a byte string that claims 4 GiB', '5affffffff01'],
  ])('data with %s is refused', (_name, hex) => {
    expect(() => fromHex(hex)).toThrow('CBOR decode error');
  });

  test('no depth of arrays or tags overflows the stack', () => {
    const arrays = `${'81'.repeat(100_000)}01`;
    expect(() => fromHex(arrays)).toThrow(TOO_DEEP);
    expect(Array.isArray(fromHex(arrays, Infinity))).toBe(true);
    expect(fromHex(`${'c6'.repeat(100_000)}01`)).toBe(1);
  });

  test('data that is cut short anywhere is refused', () => {
    const below = randomBelow(2);
    for (let round = 0; round < 300; round++) {
      const hex = toHex([randomValue(below, 3)]);
      expect(() => fromHex(hex.slice(0, 2 * below(hex.length / 2)))).toThrow('CBOR decode error');
    }
  });

  test('encoded bytes outlast later calls and changes to the value', () => {
    const sizes = Array.from({ length: 600 }, (_, size) => size);
    const results = sizes.map((size) => {
      const value = new Uint8Array(size).fill(size);
      const encoded = cborCodec.encode(value) as Uint8Array;
      value.fill(0);
      return encoded;
    });
    for (const size of sizes) {
      const decoded = cborCodec.decode(results[size], context) as Uint8Array;
      expect(Buffer.alloc(size, size).equals(decoded)).toBe(true);
    }
  });

  test('decoded bytes share no memory with the input', () => {
    const input = Buffer.from('420102', 'hex');
    const decoded = cborCodec.decode(input, context);
    input.fill(0);
    expect(decoded).toEqual(Uint8Array.of(1, 2));
  });
});
