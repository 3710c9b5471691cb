import { setImmediate as nextTurn } from 'node:timers/promises';
import { isBefore, numberOf, type Position, randomStart, timeOf } from './position.js';
import { type Content, type Entry, type History, lifetimeOf, type Logs, type Page, type Query } from './store.js';
import type { TopicStore, Watcher } from './store.js';

/** A loop that awaits each `publish` lets the readers run after so many. */
const TURN_ITEMS = 32;

class Log {
  head: Position = `${Date.now()}-${randomStart()}`;
  /** Those before `first` are trimmed. */
  private entries: (Entry | undefined)[] = [];
  private first = 0;

  constructor(readonly expiry: NodeJS.Timeout) {}

  append(content: Content): void {
    const previous = this.head;
    const now = Date.now();
    this.head = now > timeOf(previous) ? `${now}-${randomStart()}` : `${timeOf(previous)}-${numberOf(previous) + 1}`;
    this.entries.push({ position: this.head, previous, content });
  }

  trim({ items, ms }: Required<History>): void {
    const { entries } = this;
    const oldest = Date.now() - ms;
    const isOut = (entry: Entry | undefined): boolean =>
      entry !== undefined && (entries.length - this.first > items || timeOf(entry.position) < oldest);
    while (isOut(entries[this.first])) entries[this.first++] = undefined;
    if (this.first * 2 <= entries.length) return;
    this.entries = entries.slice(this.first);
    this.first = 0;
  }

  read({ after, items, bytes }: Query): Entry[] {
    const page: Entry[] = [];
    let at = after === undefined ? Math.max(this.first, this.entries.length - 1) : this.indexAfter(after);
    for (let size = 0; at < this.entries.length && page.length < items && size < bytes; at++) {
      page.push(this.entries[at]!);
      size += this.entries[at]!.content.length;
    }
    return page;
  }

  private indexAfter(position: Position): number {
    let [low, high] = [this.first, this.entries.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (isBefore(position, this.entries[middle]!.position)) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

class MemoryLogs implements Logs {
  private readonly logs = new Map<string, Log>();
  private readonly watchers = new Map<string, Watcher>();
  private appended = 0;

  constructor(private readonly history: Required<History>) {}

  async append(topic: string, content: Content): Promise<Position> {
    const log = this.logOf(topic);
    log.append(content);
    log.trim(this.history);
    const { head } = log;
    const watcher = this.watchers.get(topic);
    watcher?.onChange();
    if (watcher && ++this.appended % Math.min(TURN_ITEMS, Math.ceil(this.history.items / 8)) === 0) await nextTurn();
    return head;
  }

  async read(topic: string, query: Query): Promise<Page> {
    const log = this.logOf(topic);
    log.trim(this.history);
    return { head: log.head, entries: log.read(query) };
  }

  watch(topic: string, watcher: Watcher): () => void {
    this.watchers.set(topic, watcher);
    return () => this.watchers.delete(topic);
  }

  async close(): Promise<void> {
    for (const { expiry } of this.logs.values()) clearTimeout(expiry);
    this.logs.clear();
  }

  private logOf(topic: string): Log {
    let log = this.logs.get(topic);
    if (log) log.expiry.refresh();
    else
      this.logs.set(
        topic,
        (log = new Log(setTimeout(() => this.logs.delete(topic), lifetimeOf(this.history)).unref())),
      );
    return log;
  }
}

export const MEMORY_STORE: TopicStore = { kind: 'memory', open: (history) => new MemoryLogs(history) };
