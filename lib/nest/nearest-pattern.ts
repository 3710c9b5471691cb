/** The route is a peer's, and the work grows with its length. */
const MAX_LENGTH = 128;
const MAX_EDITS = 3;

/** The pattern that a mistyped route was most likely meant for, if any is near. */
export function nearestPattern(route: string, patterns: readonly string[]): string | undefined {
  if (route.length > MAX_LENGTH) return undefined;
  const given = route.toLowerCase().split('.');
  let nearest: string | undefined;
  let fewest = Math.min(MAX_EDITS, Math.ceil(route.length / 3)) + 1;
  for (const pattern of patterns) {
    // A variable takes whatever stands in its place, or else is one character that is missing.
    const filled = pattern.split('.').map((part, n) => (/^(\{[^"].*\}|\*+)$/.test(part) ? (given[n] ?? '?') : part));
    const edits = distance(given.join('.'), filled.join('.').toLowerCase(), fewest);
    if (edits < fewest) [nearest, fewest] = [pattern, edits];
  }
  return nearest;
}

/** Levenshtein's, or `most` as soon as it can't be less. */
function distance(one: string, other: string, most: number): number {
  if (Math.abs(one.length - other.length) >= most) return most;
  let row = Array.from({ length: other.length + 1 }, (_, n) => n);
  for (let at = 0; at < one.length; at++) {
    const next = [at + 1];
    for (let n = 0; n < other.length; n++)
      next.push(Math.min(row[n] + (one[at] === other[n] ? 0 : 1), row[n + 1] + 1, next[n] + 1));
    if (Math.min(...next) >= most) return most;
    row = next;
  }
  return row[other.length];
}
