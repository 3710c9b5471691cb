import { describe, expect, test } from '@jest/globals';
import { BoundedCache } from '../lib/messaging/bounded-cache.js';
import { expandRoute } from '../lib/messaging/routing/expand-route.js';
import { RouteTable } from '../lib/messaging/routing/route-table.js';

function tableOf(...patterns: string[]): RouteTable<string> {
  const table = new RouteTable<string>();
  for (const pattern of patterns) table.add(pattern, pattern);
  return table;
}

function picker(seed: number): <T>(choices: readonly T[]) => T {
  return (choices) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return choices[Math.floor((seed / 2 ** 32) * choices.length)];
  };
}

describe('matching', () => {
  test.each<[string, string, Record<string, string>]>([
    ['', '', {}],
    ['a/b.c', 'a/b.c', {}],
    ['a.{id}', 'a.7', { id: '7' }],
    ['a.{id}', 'a.x%2Ey%2e%20', { id: 'x.y%2e%20' }],
    ['a.{id:\\d{2,3}}', 'a.123', { id: '123' }],
    ['a.{v:\\d\\.\\d\\-rc}', 'a.1%2E2-rc', { v: '1.2-rc' }],
    ['a.t?st', 'a.t😀st', {}],
    ['a.*', 'a.', {}],
    ['a.*.c', 'a.b.c', {}],
    ['a.**', 'a', {}],
    ['a.**', 'a.b..c', {}],
    ['**', '', {}],
    ['a.{*rest}', 'a.b.c', { rest: '.b.c' }],
    ['a.{*rest}', 'a', { rest: '' }],
    ['{*all}', 'a.b', { all: 'a.b' }],
    ['{*head}.z.{id}', 'a.z.b.z.7', { head: 'a.z.b', id: '7' }],
    ['**.z', 'z', {}],
    ['{a}-{b}', 'x-y-z', { a: 'x-y', b: 'z' }],
    ['{a}?', 'x😀', { a: 'x' }],
    ['v{major:\\d+}_*', 'v12_beta', { major: '12' }],
  ])('"%s" matches "%s"', (pattern, route, params) => {
    expect(tableOf(pattern).match(route)).toEqual({ pattern, params, value: pattern });
  });

  test.each([
    ['a.b', 'a.b.'],
    ['a.b', 'a%2Eb'],
    ['a.{id}', 'a.'],
    ['a.{id}', 'a.b.c'],
    ['a.{id:\\d+}', 'a.12x'],
    ['a.{id:x|y}', 'a.xy'],
    ['a.{id:\\d*}', 'a.'],
    ['a.?', 'a.xy'],
    ['a.*', 'a'],
    ['a.*.c', 'a..c'],
    ['*', ''],
    ['a.**', 'ab'],
    ['**.z', 'a.z.b'],
    ['ab*ba', 'aba'],
  ])('"%s" does not match "%s"', (pattern, route) => {
    expect(tableOf(pattern).match(route)).toBeUndefined();
  });

  test('the most specific pattern wins, in whichever order they were added', () => {
    const ranked = [
      'aa.bb.c',
      'aa.b?.c',
      'aa.bb.{x}',
      'aa.{x}.c',
      '{x}.{y}.{z}',
      'aa.b*.c',
      'aa.*.c',
      '*.*.*',
      'aa.bb.**',
      'aa.{x}.**',
      '**.c',
      '**',
    ];
    ranked.forEach((winner, index) => {
      const rivals = ranked.slice(index);
      expect(tableOf(...rivals).match('aa.bb.c')?.pattern).toBe(winner);
      expect(tableOf(...rivals.reverse()).match('aa.bb.c')?.pattern).toBe(winner);
    });
  });

  test('patterns of equal rank are tried alphabetically', () => {
    const table = tableOf('a.{id}', 'a.{id:\\d+}');
    expect(table.match('a.1')?.pattern).toBe('a.{id:\\d+}');
    expect(table.match('a.x')?.pattern).toBe('a.{id}');
  });

  test('an exact route has no syntax', () => {
    const table = tableOf('{any}');
    table.addExact('{"cmd":"*"}', 'exact');
    expect(table.match('{"cmd":"*"}')?.value).toBe('exact');
    expect(table.match('{"cmd":"sum"}')?.value).toBe('{any}');
    expect(table.size).toBe(2);
  });

  test('params are frozen, and inherit nothing', () => {
    const params = tableOf('{__proto__}').match('x')?.params ?? {};
    expect(Object.entries(params)).toEqual([['__proto__', 'x']]);
    expect(params.constructor).toBeUndefined();
    expect(Object.isFrozen(params)).toBe(true);
  });

  test('a hostile route does not make the matcher backtrack without end', () => {
    const stars = '*a'.repeat(20);
    const regexes = Array.from({ length: 8 }, (_, index) => `{v${index}:a+}`).join('');
    const table = tableOf(`${stars}b*`, `${stars}{x:b}*`, `${regexes}b*`);
    expect(table.match('a'.repeat(255))).toBeUndefined();
    expect(table.match('a'.repeat(100_000))).toBeUndefined();
  });

  test('a shared segment captures what a greedy regular expression would', () => {
    const pick = picker(1);
    const pieces = [
      ['a', 'a'],
      ['-', '-'],
      ['?', '.'],
      ['b*', 'b.*'],
      ['{#}', '(.*)'],
      ['{#:[ab]+}', '([ab]+)'],
    ];
    for (let round = 0; round < 500; round++) {
      const parts = Array.from({ length: pick([1, 2, 3, 4]) }, () => pick(pieces));
      const pattern = parts.map(([text], index) => text.replace('#', `v${index}`)).join('');
      const oracle = new RegExp(`^${parts.map(([, source]) => source).join('')}$`);
      const table = tableOf(pattern);
      for (let attempt = 0; attempt < 10; attempt++) {
        const route = Array.from({ length: pick([1, 2, 4, 7]) }, () => pick([...'ab-'])).join('');
        const match = table.match(route);
        const found = match && Object.values(match.params);
        expect([pattern, route, found]).toEqual([pattern, route, oracle.exec(route)?.slice(1)]);
      }
    }
  });

  test('a table matches a route exactly when one of its patterns does alone', () => {
    const pick = picker(2);
    const segment = (name: string): string =>
      pick(['a', 'ab', '*', 'a*', '*b', '?', `{${name}}`, `a{${name}}b`, `{${name}:b+}`]);
    for (let round = 0; round < 100; round++) {
      const draw = (): string => `${segment('x')}.${segment('y')}${pick(['', '', '.**'])}`;
      const patterns = [...new Set(Array.from({ length: 8 }, draw))];
      const table = tableOf(...patterns);
      for (let attempt = 0; attempt < 10; attempt++) {
        const parts = Array.from({ length: pick([2, 2, 3]) }, () => pick(['a', 'b', 'ab', '']));
        const route = parts.join('.');
        const matching = patterns.filter((pattern) => tableOf(pattern).match(route));
        expect(table.match(route) !== undefined).toBe(matching.length > 0);
        expect(table.match(route)).toEqual(tableOf(...matching.reverse()).match(route));
      }
    }
  });
});

describe('adding', () => {
  test.each([
    'a.{id',
    'a.id}',
    'a.{}',
    'a.{1x}',
    'a.{x{y}}',
    'a.{x:}',
    'a.{x:.+}',
    'a.{x:(b)}',
    'a.{x:b)(?:c}',
    'a.{x}.{x}',
    'a.**.b',
    'a.b{*rest}',
    'a.{*rest:b}',
    '**.a.**',
    '**.{x}',
  ])('the malformed "%s" is refused by name', (pattern) => {
    expect(() => tableOf(pattern)).toThrow(`Route pattern "${pattern}" is malformed`);
  });

  test.each([
    ['a.b', 'a.b'],
    ['a.{x}', 'a.{y}'],
    ['a.{x:\\d}-*', 'a.{y:\\d}-*'],
    ['a.**', 'a.{*rest}'],
  ])('"%s" and "%s" are refused together', (first, second) => {
    const table = tableOf(first);
    expect(() => table.add(second, '')).toThrow(`"${first}" and "${second}" can't be told apart`);
    expect(table.size).toBe(1);
  });
});

describe('caching', () => {
  test('a pattern added later wins over a cached match', () => {
    const table = tableOf('a.**');
    table.match('a.b');
    table.add('a.{x}', 'later');
    expect(table.match('a.b')?.value).toBe('later');
  });

  test('a match is reused, unless its route is over 255 characters', () => {
    const table = tableOf('{x}');
    expect(table.match('a'.repeat(255))).toBe(table.match('a'.repeat(255)));
    expect(table.match('a'.repeat(256))).not.toBe(table.match('a'.repeat(256)));
  });

  test('a cache keeps its newest entry and no more than its bound', () => {
    const cache = new BoundedCache<number, number>(3);
    const keys = [0, 1, 2, 3, 4, 5, 6, 7];
    for (const key of keys) {
      cache.set(key, key);
      expect(cache.get(key)).toBe(key);
      expect(keys.filter((each) => cache.get(each) !== undefined).length).toBeLessThanOrEqual(3);
    }
  });
});

describe('expanding', () => {
  test('variables are filled by name', () => {
    const params = { rest: 'x.y', on: false, id: 0, big: 2n };
    expect(expandRoute('a.{id:\\d{1,3}}-{on}.{big}.{*rest}', params)).toBe('a.0-false.2.x%2Ey');
  });

  test.each([undefined, null, '', {}])('the value %p is refused by name', (id) => {
    expect(() => expandRoute('a.{id}', { id } as never)).toThrow('"a.{id}" has no value for "id"');
  });

  test('an inherited member is no value', () => {
    expect(() => expandRoute('{constructor}', {})).toThrow('no value for "constructor"');
  });

  test('any value comes back from the match, and adds no segment', () => {
    const pick = picker(3);
    const table = tableOf('a.{id}.z');
    for (let round = 0; round < 200; round++) {
      const id = Array.from({ length: pick([1, 3, 6]) }, () => pick([...'..z{}*%$&😀'])).join('');
      expect(table.match(expandRoute('a.{id}.z', { id }))?.params).toEqual({ id });
    }
  });
});
