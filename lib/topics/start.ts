// Where a subscription starts.
import { gapError } from '../messaging/cursors.js';
import { ignore } from '../protocol/promises.js';
import { readPatiently } from './patient-read.js';
import { cursorPrefixOf, type Position, positionIn } from './position.js';
import type { Logs } from './store.js';

export interface Start {
  /** Rejects with a gap if there is no such place. Gives nothing once it is no longer wanted. */
  find(isWanted: () => boolean): Promise<Position | undefined>;
  /** `'present'` is known to be in the log. `'last'` is looked for again if its first item has been trimmed meanwhile. */
  readonly kind: 'present' | 'last' | 'fixed';
}

const BACKWARD_PAGE = { items: 512, bytes: 1024 * 1024 };

/** Throws if it is no topic's cursor. */
export function startAfter(topic: string, cursor: unknown): Start {
  const position = positionIn(cursor, cursorPrefixOf(topic));
  async function find(): Promise<Position> {
    if (position === undefined) throw gapError('that is of another topic, or of a later version');
    return position;
  }
  return { kind: 'fixed', find };
}

/**
 * The present is taken at once, so that what is published before the first read is not missed.
 * @param back How many items to go back from it, or to the topic's start.
 */
export function startNow(logs: Logs, topic: string, back: number | 'start'): Start {
  const present = logs.present(topic);
  present.catch(ignore);
  async function find(isWanted: () => boolean): Promise<Position | undefined> {
    const { head, first, earlier } = await present;
    if (back !== 'start') return goBack(logs, topic, head, back, isWanted);
    if (earlier === 'lost') throw gapError("the store has lost the topic's start");
    return first;
  }
  return { kind: back === 'start' ? 'fixed' : back > 0 ? 'last' : 'present', find };
}

async function goBack(
  logs: Logs,
  topic: string,
  head: Position,
  count: number,
  isWanted: () => boolean,
): Promise<Position | undefined> {
  let position = head;
  for (let left = count; left > 0;) {
    const query = { ...BACKWARD_PAGE, items: Math.min(left, BACKWARD_PAGE.items), upTo: position };
    const page = await readPatiently(logs, topic, query, isWanted);
    if (!page) return undefined;
    if (page.entries[0]?.position !== position) break;
    position = page.entries.at(-1)!.previous;
    left -= page.entries.length;
  }
  return position;
}
