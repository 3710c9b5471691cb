import { BoundedCache } from '../bounded-cache.js';
import { RoutePattern } from './route-pattern.js';
import { restoreDots } from './route-syntax.js';
import { SegmentTrie } from './segment-trie.js';

const MAX_CACHED_ROUTES: number = 4096;
/** A route from text metadata has no length limit of its own. */
const MAX_CACHED_LENGTH: number = 255;
const NO_PARAMS: Readonly<Record<string, string>> = Object.freeze(Object.create(null) as Record<string, string>);

export interface RouteMatch<T> {
  /** The pattern as it was added. */
  readonly pattern: string;
  /** The variables by name. Frozen, because calls share it, and without a prototype. */
  readonly params: Readonly<Record<string, string>>;
  readonly value: T;
}

/** Maps routes to values by Spring's path patterns, with `.` as the separator. */
export class RouteTable<T> {
  private readonly exact: Map<string, RouteMatch<T>> = new Map();
  private readonly patternsByShape: Map<string, string> = new Map();
  private readonly forwards: SegmentTrie<T> = new SegmentTrie();
  /** Patterns that start with a catch-all are fixed at their end, so they are matched from there. */
  private backwards: SegmentTrie<T> | undefined;
  private cache: BoundedCache<string, RouteMatch<T>> = new BoundedCache(MAX_CACHED_ROUTES);

  get size(): number {
    return this.exact.size + this.patternsByShape.size;
  }

  /** Throws if the pattern is malformed, or can't be told apart from an earlier one. */
  add(pattern: string, value: T): void {
    const parsed = new RoutePattern(pattern);
    if (parsed.isLiteral) {
      this.addExact(pattern, value);
      return;
    }
    const rival = this.patternsByShape.get(parsed.shape);
    if (rival !== undefined) throw ambiguous(rival, pattern);
    this.patternsByShape.set(parsed.shape, pattern);

    const entry = { pattern: parsed, value };
    if (parsed.catchAll === 'start') {
      (this.backwards ??= new SegmentTrie()).add([...parsed.segments].reverse(), entry);
    } else {
      this.forwards.add(parsed.segments, entry);
    }
    this.cache = new BoundedCache(MAX_CACHED_ROUTES);
  }

  /** Adds a route in which no character is syntax, such as Nest's `{"cmd":"sum"}`. */
  addExact(route: string, value: T): void {
    if (this.exact.has(route)) throw ambiguous(route, route);
    this.exact.set(route, { pattern: route, params: NO_PARAMS, value });
  }

  /** Gives the exact route if there is one, else the most specific pattern that matches. */
  match(route: string): RouteMatch<T> | undefined {
    const exact = this.exact.get(route);
    if (exact !== undefined || this.patternsByShape.size === 0) return exact;
    if (route.length > MAX_CACHED_LENGTH) return this.search(route);

    let match = this.cache.get(route);
    if (match === undefined) {
      match = this.search(route);
      if (match !== undefined) this.cache.set(route, match);
    }
    return match;
  }

  private search(route: string): RouteMatch<T> | undefined {
    let segments = route === '' ? [] : route.split('.');
    if (route.includes('%2E')) segments = segments.map(restoreDots);

    let best = this.forwards.find(segments, 0);
    if (this.backwards) best = this.backwards.find([...segments].reverse(), 0, best);
    if (best === undefined) return undefined;
    return { pattern: best.pattern.text, params: best.pattern.capture(segments), value: best.value };
  }
}

function ambiguous(first: string, second: string): Error {
  return new Error(`Route patterns "${first}" and "${second}" can't be told apart. Change or remove one of them.`);
}
