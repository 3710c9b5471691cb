import { Queue } from '../protocol/queue.js';
import type { History } from './history.js';
import type { Item } from './item.js';
import type { Position } from './position.js';

/** The items of one topic, each under the position that it follows. */
export type Shelf = Map<Position, Item>;

const MAX_BYTES = 16 * 1024 * 1024;
const MAX_AGE_MS = 2000;
const SWEEP_MS = 250;

/** Bounds the items that a process keeps for its readers, in all topics together. A reader that comes later asks the store. */
export class RecentItems {
  private readonly all = new Queue<{ shelf: Shelf; previous: Position; bytes: number; until: number }>();
  private bytes = 0;
  private timer: NodeJS.Timeout | undefined;

  /** It keeps no more of a topic than its history does. */
  add(shelf: Shelf, item: Item, history: Required<History>): void {
    const { previous, footprint: bytes } = item;
    if (shelf.has(previous)) return;
    while (this.all.size > 0 && this.bytes + bytes > MAX_BYTES) this.dropOldest();
    if (shelf.size >= history.items) shelf.delete(shelf.keys().next().value!);
    shelf.set(previous, item);
    this.all.push({ shelf, previous, bytes, until: performance.now() + Math.min(MAX_AGE_MS, history.ms) });
    this.bytes += bytes;
    this.timer ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
  }

  private sweep(): void {
    const now = performance.now();
    while (this.all.size > 0 && this.all.peek()!.until <= now) this.dropOldest();
    if (this.all.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private dropOldest(): void {
    const { shelf, previous, bytes } = this.all.shift()!;
    shelf.delete(previous);
    this.bytes -= bytes;
  }
}
