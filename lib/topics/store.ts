import type { RSocketLogger } from '../protocol/settings.js';
import type { Position } from './position.js';

export interface History {
  /** How many of a topic's items are kept. Default: 1,000. */
  items?: number;
  /** And for how long. Default: 300,000. */
  ms?: number;
}

/** A published value: its JSON, or bytes. */
export type Content = string | Uint8Array;

export interface Entry {
  readonly position: Position;
  /** That of the entry before it. A reader whose own is another has missed something. */
  readonly previous: Position;
  readonly content: Content;
}

export interface Page {
  /** The position of the topic's last entry, or where it began if it has had none. */
  readonly head: Position;
  readonly entries: readonly Entry[];
}

export interface Query {
  /** Gives the entries after this position, whether or not the first follows it. Without it, the last entry. */
  readonly after?: Position;
  readonly items: number;
  /** It ends with the entry that passes this. */
  readonly bytes: number;
  /** Whether `after` is known to have been real. If the log has lost it and not by trimming, the log starts anew. */
  readonly isWitness?: boolean;
}

export interface Watcher {
  /** The topic may have changed. It is given the new head if that is known. */
  onChange(head?: Position): void;
  /** No change will be heard of. */
  failAll(error: unknown): void;
}

/** The logs of all topics. Each access keeps a log alive, and creates one that is missing. */
export interface Logs {
  append(topic: string, content: Content): Promise<Position>;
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
  open(history: Required<History>, logger: RSocketLogger): Logs;
}

export class StoreAwayError extends Error {}

/** A log outlives its last access by this much. Readers renew it twice in `ms`, so it lasts for `ms` after any of them. */
export function lifetimeOf({ ms }: Required<History>): number {
  return Math.ceil(1.5 * Math.max(ms, MIN_LIFETIME_MS));
}

export function renewalOf({ ms }: Required<History>): number {
  return Math.max(ms, MIN_LIFETIME_MS) / 2;
}

const MIN_LIFETIME_MS = 500;
