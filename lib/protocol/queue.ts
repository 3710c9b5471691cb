/** First in, first out. `Array.shift` takes linear time on large arrays. */
export class Queue<T> {
  private items: (T | undefined)[] = [];
  private head = 0;

  get size(): number {
    return this.items.length - this.head;
  }

  push(item: T): void {
    this.items.push(item);
  }

  peek(): T | undefined {
    return this.items[this.head];
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const item = this.items[this.head];
    this.items[this.head++] = undefined;
    if (this.head === this.items.length || (this.head >= 1024 && this.head * 2 >= this.items.length)) {
      this.items = this.items.slice(this.head);
      this.head = 0;
    }
    return item;
  }

  /** Takes the newest item back. */
  pop(): T | undefined {
    return this.size > 0 ? this.items.pop() : undefined;
  }

  /** The place of the first item that matches, among the first `count`. Else -1. */
  findIndex(matches: (item: T) => boolean, count: number): number {
    for (let place = 0; place < Math.min(count, this.size); place++)
      if (matches(this.items[this.head + place]!)) return place;
    return -1;
  }

  toArray(): T[] {
    return this.items.slice(this.head) as T[];
  }

  clear(): void {
    this.items = [];
    this.head = 0;
  }
}
