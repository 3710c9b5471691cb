import { randomUUID } from 'node:crypto';
import { defer, type Observable } from 'rxjs';
import type { RSocketLogger } from '../../protocol/settings.js';
import { FreshAnswers } from '../fresh-answers.js';
import { type History, type HistoryOf, lifetimeOf, positionLifetimeOf } from '../history.js';
import { readPatiently } from '../patient-read.js';
import { countOn, type Position, randomStart } from '../position.js';
import { type Content, type Ending, type Entry, HEAD_ONLY, type Logs, type Page } from '../store.js';
import type { Query, StoreStatus, Watcher } from '../store.js';
import { Batches } from './batches.js';
import type { Command } from './command.js';
import { Health } from './health.js';
import type { Topology } from './layout.js';
import { APPEND, DELETE, END, READ, type Script } from './scripts.js';
import { Servers } from './servers.js';
import { Witness } from './witness.js';

interface Settings {
  readonly prefix: string;
  readonly maxWaitMs: number;
  readonly historyOf: HistoryOf;
  readonly logger: RSocketLogger;
}

/** Turns what topics ask of their store into runs of the scripts. */
export class RedisLogs implements Logs {
  readonly status: Observable<StoreStatus>;
  private readonly keyPrefix: string;
  private readonly servers: Servers;
  private readonly batches: Batches;
  private readonly presents = new FreshAnswers((topic: string) => this.readPresent(topic));
  private readonly watchers = new Map<string, Watcher>();
  private readonly published = new Witness();
  private readonly writer = randomUUID();
  private batchCount = 0;
  private isClosed = false;

  constructor(
    topology: Topology,
    private readonly settings: Settings,
  ) {
    const health = new Health(settings.logger);
    this.keyPrefix = topology.keyPrefix;
    this.servers = new Servers(topology, health);
    this.batches = new Batches((...batch) => this.store(...batch), settings.maxWaitMs, health);
    this.status = defer(() => {
      this.servers.open();
      return health.changes;
    });
  }

  append(topic: string, content: Content): Promise<Position> {
    return this.batches.add(topic, content, this.presents.pending(topic));
  }

  end(topic: string, ending: Ending): Promise<void> {
    return this.change(topic, 'ended', END, JSON.stringify(ending));
  }

  delete(topic: string): Promise<void> {
    return this.change(topic, 'deleted', DELETE);
  }

  present(topic: string): Promise<Page> {
    return this.presents.ask(topic);
  }

  async read(topic: string, { after = '', upTo, items, bytes, isWitness }: Query): Promise<Page> {
    const args = this.commonArgs(topic, this.settings.historyOf(topic), isWitness ? after : undefined);
    args.push(upTo === undefined ? 'after' : 'upTo', upTo ?? after, items, bytes);
    return toPage((await this.servers.run({ script: READ, args, bytes: 0 }, this.settings.maxWaitMs)) as Buffer[]);
  }

  watch(topic: string, watcher: Watcher): () => void {
    const channels = this.channelsOf(topic).filter((channel) => channel !== '');
    const stop = this.servers.watch({ key: channels[0], channels, watcher });
    this.watchers.set(topic, watcher);
    return () => {
      this.watchers.delete(topic);
      stop();
    };
  }

  async close(): Promise<void> {
    await this.batches.settled();
    this.isClosed = true;
    this.servers.close();
  }

  private async readPresent(topic: string): Promise<Page> {
    const page = await readPatiently(this, topic, HEAD_ONLY, () => !this.isClosed);
    if (!page) throw new Error('The topics are closed.');
    return page;
  }

  private async store(topic: string, contents: Content[], bytes: number, waitMs: number): Promise<Position> {
    const history = this.settings.historyOf(topic);
    const args = this.commonArgs(topic, history);
    args.push(...this.channelsOf(topic), history.items, history.bytes, this.writer, ++this.batchCount);
    for (const content of contents) {
      if (typeof content === 'string') args.push('json', content);
      else args.push('bytes', Buffer.from(content.buffer, content.byteOffset, content.length));
    }
    const first = String(await this.servers.run({ script: APPEND, args, bytes }, waitMs));
    const head = countOn(first, contents.length - 1);
    this.published.set(topic, head);
    // The readers of this process need not wait for Redis to tell them.
    this.watchers.get(topic)?.onChange(head);
    return first;
  }

  private async change(topic: string, outcome: string, script: Script, ...more: string[]): Promise<void> {
    const run = (waitMs: number): Promise<unknown> => {
      const args = this.commonArgs(topic, this.settings.historyOf(topic));
      args.push(...this.channelsOf(topic), ...more);
      return this.servers.run({ script, args, bytes: 0 }, waitMs);
    };
    await this.batches.add(topic, { outcome, run }, this.presents.pending(topic));
    this.watchers.get(topic)?.onChange();
  }

  private commonArgs(
    topic: string,
    history: Required<History>,
    known = this.published.get(topic) ?? '',
  ): Command['args'] {
    const key = this.keyPrefix + this.nameOf(topic);
    return [key, `${key}:log`, positionLifetimeOf(history), lifetimeOf(history), history.ms, randomStart(), known];
  }

  /** Release 0.2.0 leaves the client's `keyPrefix` off the channel. So with one, notices go by both names. */
  private channelsOf(topic: string): [string, string] {
    const name = this.nameOf(topic);
    return [this.keyPrefix + name, this.keyPrefix && name];
  }

  /** The braces put both keys of a topic in one slot of a cluster. */
  private nameOf(topic: string): string {
    return `${this.settings.prefix}{${topic.replace(/[%{}]/g, encodeURIComponent)}}`;
  }
}

function toPage([head, first, earlier, ending, ...members]: Buffer[]): Page {
  const entries: Entry[] = [];
  for (let at = 0; at < members.length; at += 4) {
    const [position, previous, kind, content] = members.slice(at, at + 4);
    entries.push({
      position: String(position),
      previous: String(previous),
      content: String(kind) === 'json' ? String(content) : new Uint8Array(content),
    });
  }
  return {
    head: String(head),
    first: String(first),
    earlier: String(earlier) as Page['earlier'],
    ending: ending.length > 0 ? (JSON.parse(String(ending)) as Ending) : undefined,
    entries,
  };
}
