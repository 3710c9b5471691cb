import { setImmediate as nextTurn } from 'node:timers/promises';
import { BehaviorSubject } from 'rxjs';
import { type History, type HistoryOf, lifetimeOf, positionLifetimeOf } from './history.js';
import { countOn, isBefore, type Position, randomStart, timeOf } from './position.js';
import { type Content, type Ending, type Entry, HAS_ENDED, HEAD_ONLY, type Logs, type Page } from './store.js';
import type { Query, StoreStatus, TopicStore, Watcher } from './store.js';

/** A loop that awaits each `publish` lets the readers run after so many. */
const TURN_ITEMS = 32;
/** Callers may choose the names of topics, so the positions that are kept need a bound. */
const MAX_QUIET_TOPICS = 200_000;

/** What is left of a topic once its entries have expired. */
type State = Omit<Page, 'entries'>;

function positionAfter(previous: Position | undefined): Position {
  const now = Date.now();
  if (!previous || now > timeOf(previous)) return `${now}-${randomStart()}`;
  return countOn(previous, 1);
}

function newState(earlier: State['earlier'], after?: Position): State {
  const first = positionAfter(after);
  return { first, head: first, earlier, ending: undefined };
}

class Log {
  /** Those before `start` are trimmed. */
  private entries: (Entry | undefined)[] = [];
  private start = 0;
  private bytes = 0;

  constructor(
    public state: State,
    readonly history: Required<History>,
    readonly expiry: NodeJS.Timeout,
  ) {}

  append(content: Content): Position {
    const { head: previous, first, earlier, ending } = this.state;
    if (ending) throw new Error(`The value was not published. ${HAS_ENDED}`);
    const head = positionAfter(previous);
    this.state = { head, first, earlier, ending };
    this.entries.push({ position: head, previous, content });
    this.bytes += Buffer.byteLength(content);
    return head;
  }

  clear(): void {
    this.state = newState('deleted', this.state.head);
    this.entries = [];
    this.start = this.bytes = 0;
  }

  trim(): void {
    const { entries, history } = this;
    const oldest = Date.now() - history.ms;
    for (let count; (count = entries.length - this.start) > 0; entries[this.start++] = undefined) {
      const { position, content } = entries[this.start]!;
      const fits = count === 1 || (count <= history.items && this.bytes <= history.bytes);
      if (fits && timeOf(position) >= oldest) break;
      this.bytes -= Buffer.byteLength(content);
    }
    if (this.start * 2 <= entries.length) return;
    this.entries = entries.slice(this.start);
    this.start = 0;
  }

  read({ after, upTo, items, bytes }: Query): Entry[] {
    if (upTo !== undefined) {
      const end = this.indexAfter(upTo);
      return this.entries.slice(Math.max(this.start, end - items), end).reverse() as Entry[];
    }
    const page: Entry[] = [];
    let at = after === undefined ? Math.max(this.start, this.entries.length - 1) : this.indexAfter(after);
    for (let size = 0; at < this.entries.length && page.length < items && size < bytes; at++) {
      page.push(this.entries[at]!);
      size += this.entries[at]!.content.length;
    }
    return page;
  }

  private indexAfter(position: Position): number {
    let [low, high] = [this.start, this.entries.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (isBefore(position, this.entries[middle]!.position)) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

class MemoryLogs implements Logs {
  readonly status = new BehaviorSubject<StoreStatus>('connected');
  private readonly logs = new Map<string, Log>();
  /** The topics whose logs have expired, the earliest first. */
  private readonly quiet = new Map<string, { state: State; until: number }>();
  private readonly watchers = new Map<string, Watcher>();
  private appended = 0;

  constructor(private readonly historyOf: HistoryOf) {}

  async append(topic: string, content: Content): Promise<Position> {
    const log = this.logOf(topic);
    const head = log.append(content);
    log.trim();
    const watcher = this.watchers.get(topic);
    watcher?.onChange();
    const { items, bytes } = log.history;
    const turnItems = Math.min(TURN_ITEMS, Math.ceil(Math.min(items, bytes / (content.length + 1)) / 8));
    if (watcher && ++this.appended % turnItems === 0) await nextTurn();
    return head;
  }

  async end(topic: string, ending: Ending): Promise<void> {
    const log = this.logOf(topic);
    log.state = { ...log.state, ending: log.state.ending ?? ending };
    this.watchers.get(topic)?.onChange();
  }

  async delete(topic: string): Promise<void> {
    if (this.logs.has(topic) || this.quiet.has(topic)) this.logOf(topic).clear();
    this.watchers.get(topic)?.onChange();
  }

  present(topic: string): Promise<Page> {
    return this.read(topic, HEAD_ONLY);
  }

  async read(topic: string, query: Query): Promise<Page> {
    const log = this.logOf(topic);
    log.trim();
    return { ...log.state, entries: log.read(query) };
  }

  watch(topic: string, watcher: Watcher): () => void {
    this.watchers.set(topic, watcher);
    return () => this.watchers.delete(topic);
  }

  async close(): Promise<void> {
    for (const { expiry } of this.logs.values()) clearTimeout(expiry);
    this.logs.clear();
    this.quiet.clear();
    this.status.next('disconnected');
  }

  private logOf(topic: string): Log {
    let log = this.logs.get(topic);
    if (log) {
      log.expiry.refresh();
      return log;
    }
    const history = this.historyOf(topic);
    const kept = this.quiet.get(topic);
    const state = kept && kept.until > performance.now() ? kept.state : newState('none');
    this.quiet.delete(topic);
    log = new Log(state, history, setTimeout(() => this.expire(topic), lifetimeOf(history)).unref());
    this.logs.set(topic, log);
    return log;
  }

  private expire(topic: string): void {
    const { state, history } = this.logs.get(topic)!;
    const now = performance.now();
    this.logs.delete(topic);
    this.quiet.set(topic, { state, until: now + positionLifetimeOf(history) - lifetimeOf(history) });
    for (const [name, { until }] of this.quiet) {
      if (until > now && this.quiet.size <= MAX_QUIET_TOPICS) break;
      this.quiet.delete(name);
    }
  }
}

export const MEMORY_STORE: TopicStore = { kind: 'memory', open: (historyOf) => new MemoryLogs(historyOf) };
