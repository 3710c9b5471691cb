import { aWhole, shaped } from '../messaging/options/check.js';

/** What is kept of a topic, for readers that are slow or come back. */
export interface History {
  /** How many of its items are kept. Default: 1,000. */
  items?: number;
  /** How many bytes of them. The newest item is kept whatever its size. Default: no bound. */
  bytes?: number;
  /** For how long. Default: 300,000. */
  ms?: number;
  /** How long its position is kept after its last use, so that a quiet topic is no gap. Default: a day. */
  cursorMs?: number;
}

/** Throws if the application's function does, or gives a wrong value. */
export type HistoryOf = (topic: string) => Required<History>;

const DAY_MS = 24 * 3600 * 1000;
/** Half as much again must fit a timer. */
const MAX_HISTORY_MS = 14 * DAY_MS;
const MIN_LIFETIME_MS = 500;

export const checkHistory = shaped<History>({
  items: aWhole(1, 2 ** 31),
  bytes: aWhole(1),
  ms: aWhole(1, MAX_HISTORY_MS),
  cursorMs: aWhole(1, 3650 * DAY_MS),
});

export function historyFrom(given: History | ((topic: string) => History | undefined) | undefined): HistoryOf {
  if (typeof given !== 'function') {
    const history = withDefaults(given);
    return () => history;
  }
  return (topic) => {
    const history = given(topic);
    if (history instanceof Promise) throw new TypeError("Option history can't be an async function.");
    if (history !== undefined) checkHistory(history, 'history');
    return withDefaults(history);
  };
}

function withDefaults(history: History = {}): Required<History> {
  const { items = 1000, bytes = Number.MAX_SAFE_INTEGER, ms = 300_000, cursorMs = DAY_MS } = history;
  return { items, bytes, ms, cursorMs };
}

/** A log outlives its last access by this much. Readers renew it twice in `ms`, so it lasts for `ms` after any of them. */
export function lifetimeOf({ ms }: Required<History>): number {
  return Math.ceil(1.5 * Math.max(ms, MIN_LIFETIME_MS));
}

export function positionLifetimeOf(history: Required<History>): number {
  return Math.max(history.cursorMs, lifetimeOf(history));
}

export function renewalOf({ ms }: Required<History>): number {
  return Math.max(ms, MIN_LIFETIME_MS) / 2;
}
