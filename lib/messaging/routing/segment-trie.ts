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
  private readonly literals: Map<string, SegmentTrie<T>> = new Map();
  private readonly indexes: BranchIndex<T>[] = [];
  private readonly endingHere: TrieEntry<T>[] = [];
  private readonly catchAlls: TrieEntry<T>[] = [];

  add(segments: readonly (string | SegmentPattern)[], entry: TrieEntry<T>): void {
    const [first, ...others] = segments;
    if (first === undefined) {
      (entry.pattern.catchAll ? this.catchAlls : this.endingHere).push(entry);
    } else {
      (typeof first === 'string' ? this.literal(first) : this.branch(first)).add(others, entry);
    }
  }

  /** Gives the best of `best` and the entries that match the route from segment `at` on. */
  find(route: readonly string[], at: number, best?: TrieEntry<T>): TrieEntry<T> | undefined {
    best = bestOf(this.catchAlls, best);
    const segment = route[at];
    if (segment === undefined) return bestOf(this.endingHere, best);

    if (this.literals.size > 0) best = this.literals.get(segment)?.find(route, at + 1, best) ?? best;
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
    let node = this.literals.get(text);
    if (node === undefined) this.literals.set(text, (node = new SegmentTrie()));
    return node;
  }

  private branch(segment: SegmentPattern): SegmentTrie<T> {
    const { prefix, suffix, shape } = segment;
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

function bestOf<T>(entries: readonly TrieEntry<T>[], best: TrieEntry<T> | undefined): TrieEntry<T> | undefined {
  for (const entry of entries) {
    if (best === undefined || entry.pattern.outranks(best.pattern)) best = entry;
  }
  return best;
}
