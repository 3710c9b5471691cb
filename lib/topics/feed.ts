import { FreshAnswers } from './fresh-answers.js';
import { type History, renewalOf } from './history.js';
import { Item } from './item.js';
import { readPatiently } from './patient-read.js';
import { cursorPrefixOf, isBefore, type Position } from './position.js';
import type { RecentItems, Shelf } from './recent-items.js';
import { type Ending, HEAD_ONLY, type Logs, type Page, type Query, type Watcher } from './store.js';

/** What the feeds of one `Topics` share. */
export interface FeedHost {
  readonly logs: Pick<Logs, 'watch' | 'read'>;
  readonly recent: RecentItems;
  onIdle(feed: Feed): void;
}

export interface FeedReader {
  /** The feed may have something for it. */
  wake(): void;
  fail(error: unknown): void;
}

/** What a reader finds after its position. */
export type Finding = Item | 'nothing' | 'gap';

const UNKNOWN = Symbol('unknown');
const LIVE_PAGE = { items: 512, bytes: 1024 * 1024 };
const CATCH_UP_PAGE = { items: 128, bytes: 64 * 1024 };
const LAST_ENTRY: Query = { items: 1, bytes: 1 };
/** So many readers are served in one turn of the event loop: other work goes on, and theirs stays in the CPU's cache. */
const TURN_READERS = 32;

/** One topic in one process, for as long as it has readers. It reads each new item once, and wakes them. */
export class Feed implements Watcher {
  readonly cursorPrefix: string;
  /** How far it has read. Absent until the store has answered. */
  head: Position | undefined;
  /** Set if the topic has ended at `head`. */
  ending: Ending | undefined;
  /** Changes when it has found a gap, after which every reader has to ask the store about its own position. */
  era = 0;
  private readonly readers = new Set<FeedReader>();
  private readonly shelf: Shelf = new Map();
  /** The position before `head`. */
  private beforeHead: Position | undefined;
  private readonly fetches = new Map<Position, Promise<Page | undefined>>();
  /** The newest entry changes, so a reader can't share a read that began before it asked. */
  private readonly lastEntries = new FreshAnswers<void, Page | undefined>(() => this.readAndKeep(LAST_ENTRY));
  /** Whether `head` is an entry's position, and not only where the log began. */
  private hasEntries = false;
  private isReading = false;
  /** The head that the notices since the read began have named. They come in any order, so of two it is not known. */
  private heard: Position | typeof UNKNOWN | undefined;
  /** Where a round of waking has got to, and whether another has to follow it. */
  private round: { readers: Iterator<FeedReader>; isStale: boolean } | undefined;
  private readonly stopWatching: () => void;
  private readonly renewal: NodeJS.Timeout;

  constructor(
    readonly topic: string,
    private readonly history: Required<History>,
    private readonly host: FeedHost,
  ) {
    this.cursorPrefix = cursorPrefixOf(topic);
    this.stopWatching = host.logs.watch(topic, this);
    this.renewal = setInterval(() => this.onChange(), renewalOf(history)).unref();
    this.onChange();
  }

  join(reader: FeedReader): void {
    this.readers.add(reader);
  }

  leave(reader: FeedReader): void {
    if (!this.readers.delete(reader) || this.readers.size > 0) return;
    clearInterval(this.renewal);
    this.stopWatching();
    this.shelf.clear();
    this.host.onIdle(this);
  }

  failAll(error: unknown): void {
    for (const reader of this.readers) reader.fail(error);
  }

  /** The item that follows a position, or with `latest` the newest one, if it is at hand. */
  peek(position: Position, latest: boolean): Item | undefined {
    return this.shelf.get(latest ? this.beforeHead! : position);
  }

  /** The same from the store. Readers that ask the same share one answer. */
  async fetch(position: Position, latest: boolean): Promise<Finding> {
    const page = await (latest ? this.lastEntries.ask() : this.fetchPage(position));
    // Either the answer or the feed is out of date.
    if (page && this.head && isBefore(page.head, this.head)) this.onChange();
    if (!page || page.head === position) return 'nothing';
    const [entry] = page.entries;
    if (!entry || !(latest ? maySkip(position, page) : entry.previous === position)) return 'gap';
    return this.shelf.get(entry.previous) ?? new Item(entry, this.cursorPrefix);
  }

  private fetchPage(after: Position): Promise<Page | undefined> {
    let fetch = this.fetches.get(after);
    if (fetch) return fetch;
    fetch = this.readAndKeep({ ...CATCH_UP_PAGE, after }).finally(() => this.fetches.delete(after));
    this.fetches.set(after, fetch);
    return fetch;
  }

  private async readAndKeep(query: Query): Promise<Page | undefined> {
    const { era } = this;
    const page = await this.read(query);
    if (page && era === this.era) this.keep(page);
    return page;
  }

  private read(query: Query): Promise<Page | undefined> {
    return readPatiently(this.host.logs, this.topic, query, () => this.readers.size > 0);
  }

  private keep({ entries }: Page): void {
    if (this.readers.size === 0) return;
    for (const entry of entries) this.host.recent.add(this.shelf, new Item(entry, this.cursorPrefix), this.history);
  }

  /** It reads in the next turn, so that a burst is read, and then sent, together. */
  onChange(head?: Position): void {
    if (head && head === this.head) return;
    this.heard = head && (this.heard ?? head) === head ? head : UNKNOWN;
    if (this.isReading) return;
    this.isReading = true;
    setImmediate(() => this.advance().catch((error: unknown) => this.failAll(error)));
  }

  private async advance(): Promise<void> {
    const { head, ending } = this;
    this.heard = undefined;
    const page = await this.read(head ? { ...LIVE_PAGE, after: head, isWitness: this.hasEntries } : HEAD_ONLY);
    if (!page) return;
    const last = page.entries.at(-1);
    if (head && page.entries[0]?.previous === head) {
      this.keep(page);
      [this.beforeHead, this.head] = [last!.previous, last!.position];
    } else if (page.head !== head) {
      if (head) this.era++;
      if (head) this.shelf.clear();
      [this.beforeHead, this.head] = [undefined, page.head];
    }
    this.hasEntries = this.head !== page.first;
    this.ending = this.head === page.head ? page.ending : undefined;
    if (this.head !== head || (this.ending && !ending)) this.wakeAll();
    this.isReading = false;
    if (this.head !== page.head || this.head !== (this.heard ?? this.head)) this.onChange();
  }

  private wakeAll(): void {
    if (this.round) return void (this.round.isStale = true);
    this.round = { readers: this.readers.values(), isStale: false };
    this.wakeSome();
  }

  private wakeSome(): void {
    const round = this.round!;
    for (let left = TURN_READERS; left > 0; left--) {
      const { done, value: reader } = round.readers.next();
      if (!done) {
        reader.wake();
        continue;
      }
      this.round = undefined;
      if (round.isStale) setImmediate(() => this.wakeAll());
      return;
    }
    setImmediate(() => this.wakeSome());
  }
}

/** A reader of the newest item may skip what lies between, but not go back, nor miss that its topic was deleted. */
function maySkip(position: Position, { head, first, earlier }: Page): boolean {
  return isBefore(position, head) && !(earlier === 'deleted' && isBefore(position, first));
}
