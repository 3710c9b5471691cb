import { malformed, restoreDots, tokenize, type Token } from './route-syntax.js';
import { SegmentPattern } from './segment-pattern.js';

const VARIABLE_SCORE: number = 1;
const STAR_SCORE: number = 100;

/** A parsed pattern: its segments, its rank among others, and the way to read its variables. */
export class RoutePattern {
  readonly text: string;
  /** Every segment but the catch-all. A literal one is a string. */
  readonly segments: readonly (string | SegmentPattern)[];
  /** Where `**` or `{*name}` stands. One that is the whole pattern counts as `end`. */
  readonly catchAll: 'start' | 'end' | undefined;
  /** Equal for patterns that can't be told apart. */
  readonly shape: string;
  private readonly restName: string | undefined;
  private readonly score: number;
  private readonly length: number;

  constructor(text: string) {
    const all = tokenize(text);
    checkNames(text, all.flat());
    const restIndex = findCatchAll(text, all);
    const fixed = all.filter((_, index) => index !== restIndex);

    this.text = text;
    this.catchAll = restIndex < 0 ? undefined : restIndex === all.length - 1 ? 'end' : 'start';
    this.restName = all[restIndex]?.[0]?.name;
    this.segments = fixed.map((tokens) =>
      isLiteral(tokens) ? restoreDots(tokens[0]?.text ?? '') : new SegmentPattern(text, tokens, tokens === all.at(-1)),
    );
    this.shape = JSON.stringify([
      this.catchAll,
      this.segments.map((segment) => (typeof segment === 'string' ? segment : [segment.shape])),
    ]);
    this.score = sum(fixed.flat().map(scoreOf));
    // Spring counts a final catch-all and the dot before it as one character.
    const dots = all.length - 1 - (this.catchAll === 'end' && fixed.length > 0 ? 1 : 0);
    this.length = dots + sum(all.map(lengthOf));
  }

  get isLiteral(): boolean {
    return !this.catchAll && this.segments.every((segment) => typeof segment === 'string');
  }

  /** Spring's order of specificity. */
  outranks(other: RoutePattern): boolean {
    if (!this.catchAll !== !other.catchAll) return !this.catchAll;
    const longer = other.length - this.length;
    const order = (this.catchAll ? longer : 0) || this.score - other.score || longer;
    return order === 0 ? this.text < other.text : order < 0;
  }

  /** Reads the variables from the segments of a route that is known to match. */
  capture(route: readonly string[]): Readonly<Record<string, string>> {
    // With no prototype, "__proto__" and "constructor" are names like any other.
    const params = Object.create(null) as Record<string, string>;
    const { segments, restName } = this;
    const offset = this.catchAll === 'start' ? route.length - segments.length : 0;
    for (let index = 0; index < segments.length; index++) {
      const segment = segments[index];
      if (typeof segment === 'object') segment.capture(route[offset + index] ?? '', params);
    }
    if (restName !== undefined) {
      const rest = offset > 0 ? route.slice(0, offset) : this.tailOf(route);
      params[restName] = rest.join('.');
    }
    return Object.freeze(params);
  }

  private tailOf(route: readonly string[]): readonly string[] {
    const count = this.segments.length;
    // Spring keeps the dot before a final catch-all in its value.
    return count === 0 ? route : ['', ...route.slice(count)];
  }
}

function checkNames(pattern: string, tokens: readonly Token[]): void {
  const names = tokens.flatMap(({ name }) => name ?? []);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated !== undefined) throw malformed(pattern, `it has two variables named "${repeated}"`);
}

function findCatchAll(pattern: string, segments: readonly Token[][]): number {
  let found = -1;
  for (const [index, tokens] of segments.entries()) {
    const rest = tokens.find(({ kind }) => kind === 'rest');
    if (rest === undefined) continue;
    if (tokens.length > 1) throw malformed(pattern, `${rest.text} must be a whole segment`);
    if (found >= 0) throw malformed(pattern, 'it may have only one "**" or "{*name}"');
    const next = segments[index + 1];
    if (next !== undefined && (index > 0 || !isLiteral(next))) {
      throw malformed(pattern, `${rest.text} must end it, or start it before a literal segment`);
    }
    found = index;
  }
  return found;
}

function isLiteral(tokens: readonly Token[]): boolean {
  return tokens.every(({ kind }) => kind === 'text');
}

function scoreOf({ kind }: Token): number {
  return kind === 'variable' ? VARIABLE_SCORE : kind === 'star' ? STAR_SCORE : 0;
}

function lengthOf(tokens: readonly Token[]): number {
  if (tokens.length === 1 && !isLiteral(tokens)) return 1;
  // In a shared segment Spring discounts only a variable's name, so its regular expression counts.
  return sum(tokens.map(({ text, name }) => text.length - (name ? name.length + 1 : 0)));
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
