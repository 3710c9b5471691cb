/**
 * A map that empties itself when it is full. A hit is then one lookup with no bookkeeping, and keys
 * in steady use come back at the price of one miss each.
 */
export class BoundedCache<K, V> {
  private readonly entries: Map<K, V> = new Map();
  private readonly maxEntries: number;

  constructor(maxEntries: number) {
    this.maxEntries = maxEntries;
  }

  get(key: K): V | undefined {
    return this.entries.get(key);
  }

  set(key: K, value: V): void {
    if (this.entries.size >= this.maxEntries && !this.entries.has(key)) this.entries.clear();
    this.entries.set(key, value);
  }
}
