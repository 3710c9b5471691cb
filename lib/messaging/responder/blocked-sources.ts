import type { Cleanup } from '../../protocol/iterable-reader.js';
import type { Route } from './route.js';

/** How long a stopped generator may wait for its next item before its call ends without it. */
const PATIENCE_MS = 100;

interface Count {
  value: number;
}

const counts = new WeakMap<Route, Count>();
/** A generator that waits for what nobody can reach any more never goes on, but is collected. Hermes can't tell. */
const collected =
  typeof FinalizationRegistry === 'function' ? new FinalizationRegistry<Count>((count) => count.value--) : undefined;

/** How many of a route's generators were cancelled, and are still waiting for an item. */
export function blockedSourcesOf(route: Route): number {
  return counts.get(route)?.value ?? 0;
}

/**
 * Calls `release` when a source has cleaned up. A generator that waits on a quiet source may never do so: its call is
 * released without it, and it counts against its route alone.
 */
export function afterCleanup(cleanup: Cleanup, route: Route, release: () => void): void {
  if (!cleanup.isBlocked) return void cleanup.done.then(release);
  let onDone: (() => void) | undefined = release;
  const timer = setTimeout(() => {
    if (!cleanup.isBlocked) return;
    onDone = undefined;
    countUntil(cleanup.done, route);
    release();
  }, PATIENCE_MS);
  void cleanup.done.then(() => {
    clearTimeout(timer);
    onDone?.();
  });
}

function countUntil(done: Promise<void>, route: Route): void {
  const count = counts.get(route) ?? { value: 0 };
  const token = {};
  counts.set(route, count);
  count.value++;
  collected?.register(done, count, token);
  void done.then(() => (collected?.unregister(token) ?? true) && count.value--);
}
