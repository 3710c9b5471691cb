import type { RoutePattern } from './route-pattern.js';
import type { SegmentPattern } from './segment-pattern.js';

export interface TrieEntry<T> {
  readonly pattern: RoutePattern;
  readonly value: T;
}

interface Branch<T> {
  readonly segment: SegmentPattern;
  readonly node: SegmentTrie<T>;
}

/** Branches by the text at their two ends, so that `v1-{id}` to `v999-{id}` need no scan. */
interface BranchIndex<T> {
  readonly prefixLength: number;
  readonly suffixLength: number;
  readonly branches: Map<string, Branch<T>[]>;
}

/** Finds the most specific pattern for a route, and visits no node twice on the way. */
export class SegmentTrie<T> {
  // Each part exists only where it is used: with a thousand patterns, a match waits mostly for memory.
  private literals: Map<string, SegmentTrie<T>> | undefined;
  private variable: SegmentTrie<T> | undefined;
  private indexes: BranchIndex<T>[] | undefined;
  /** Of the patterns that end here, only the most specific can ever win. */
  private endingHere: TrieEntry<T> | undefined;
  private catchAll: TrieEntry<T> | undefined;

  add(segments: readonly (string | SegmentPattern)[], entry: TrieEntry<T>): void {
    const [first, ...others] = segments;
    if (first === undefined) {
      if (entry.pattern.catchAll) this.catchAll = bestOf(entry, this.catchAll);
      else this.endingHere = bestOf(entry, this.endingHere);
    } else {
      (typeof first === 'string' ? this.literal(first) : this.branch(first)).add(others, entry);
    }
  }

  /** Gives the best of `best` and the entries that match the route from segment `at` on. */
  find(route: readonly string[], at: number, best?: TrieEntry<T>): TrieEntry<T> | undefined {
    best = bestOf(this.catchAll, best);
    const segment = route[at];
    if (segment === undefined) return bestOf(this.endingHere, best);

    best = this.literals?.get(segment)?.find(route, at + 1, best) ?? best;
    if (this.variable && segment !== '') best = this.variable.find(route, at + 1, best);
    if (!this.indexes) return best;
    for (const { prefixLength, suffixLength, branches } of this.indexes) {
      const ends = segment.slice(0, prefixLength) + segment.slice(segment.length - suffixLength);
      const candidates = branches.get(ends);
      if (candidates === undefined) continue;
      for (const branch of candidates) {
        if (branch.segment.matches(segment)) best = branch.node.find(route, at + 1, best);
      }
    }
    return best;
  }

  private literal(text: string): SegmentTrie<T> {
    this.literals ??= new Map();
    let node = this.literals.get(text);
    if (node === undefined) this.literals.set(text, (node = new SegmentTrie()));
    return node;
  }

  private branch(segment: SegmentPattern): SegmentTrie<T> {
    if (segment.isVariable) return (this.variable ??= new SegmentTrie());
    const { prefix, suffix, shape } = segment;
    this.indexes ??= [];
    let index = this.indexes.find((each) => each.prefixLength === prefix.length && each.suffixLength === suffix.length);
    if (index === undefined) {
      index = { prefixLength: prefix.length, suffixLength: suffix.length, branches: new Map() };
      this.indexes.push(index);
    }
    let siblings = index.branches.get(prefix + suffix);
    if (siblings === undefined) index.branches.set(prefix + suffix, (siblings = []));
    let branch = siblings.find((each) => each.segment.shape === shape);
    if (branch === undefined) siblings.push((branch = { segment, node: new SegmentTrie() }));
    return branch.node;
  }
}

function bestOf<T>(entry: TrieEntry<T> | undefined, best: TrieEntry<T> | undefined): TrieEntry<T> | undefined {
  return entry && (!best || entry.pattern.outranks(best.pattern)) ? entry : best;
}
