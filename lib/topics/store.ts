import type { Observable } from 'rxjs';
import type { RSocketLogger } from '../protocol/settings.js';
import type { HistoryOf } from './history.js';
import type { Position } from './position.js';

/** A published value: its JSON, or bytes. */
export type Content = string | Uint8Array;

export interface Entry {
  readonly position: Position;
  /** That of the entry before it. A reader whose own is another has missed something. */
  readonly previous: Position;
  readonly content: Content;
}

/** How a topic has ended. */
export interface Ending {
  /** The message of the error that its readers fail with, after the last item. Default: they complete. */
  error?: string;
}

export interface Page {
  /** The position of the topic's last entry, or `first` if it has had none. */
  readonly head: Position;
  /** Where the log began. */
  readonly first: Position;
  /** What became of the entries before `first`, as far as the store knows. */
  readonly earlier: 'none' | 'deleted' | 'lost';
  readonly ending: Ending | undefined;
  readonly entries: readonly Entry[];
}

export interface Query {
  /** Gives the entries after this position, whether or not the first follows it. Without it or `upTo`, the last entry. */
  readonly after?: Position;
  /** Gives the entries up to this position, the newest first. Their contents may be left out. */
  readonly upTo?: Position;
  readonly items: number;
  /** It ends with the entry that passes this. */
  readonly bytes: number;
  /** Whether `after` is known to have been an entry's. If the log has lost it and not by trimming, the log starts anew. */
  readonly isWitness?: boolean;
}

export const HEAD_ONLY: Query = { items: 0, bytes: 0 };

export interface Watcher {
  /** The topic may have changed. It is given the new head if that is known. */
  onChange(head?: Position): void;
  /** No change will be heard of. */
  failAll(error: unknown): void;
}

export type StoreStatus = 'connected' | 'disconnected';

/**
 * The logs of all topics. Each access keeps a log alive, and creates one that is missing. A topic's `append`, `end`
 * and `delete` take effect in the order of their calls, and after any `present` that was called before them.
 */
export interface Logs {
  readonly status: Observable<StoreStatus>;
  append(topic: string, content: Content): Promise<Position>;
  end(topic: string, ending: Ending): Promise<void>;
  delete(topic: string): Promise<void>;
  /** Where a subscription starts. It waits for the store for as long as that takes. */
  present(topic: string): Promise<Page>;
  /** Rejects with a `StoreAwayError` if trying again may help. */
  read(topic: string, query: Query): Promise<Page>;
  /** Returns the way to stop. */
  watch(topic: string, watcher: Watcher): () => void;
  close(): Promise<void>;
}

/** Where topics are kept. `redisStore` of `nestjs-rsocket/redis` gives one. */
export interface TopicStore {
  /** What it keeps them in. */
  readonly kind: string;
  /** @internal */
  open(historyOf: HistoryOf, logger: RSocketLogger): Logs;
}

export class StoreAwayError extends Error {}

export const HAS_ENDED = 'The topic has ended.';
