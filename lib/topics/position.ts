import { createHash, randomInt } from 'node:crypto';
import { RSocketError } from '../protocol/errors.js';

/**
 * A place in a topic's log, as `time-number`. The number counts on from a random start in each millisecond, so a log
 * that has lost entries never gives their positions to others.
 */
export type Position = string;

const VERSION = '1';
const CURSOR = /^(\d{1,3})\.([\w-]{8})\.((?:0|[1-9]\d{0,14})-(?:0|[1-9]\d{0,14}))$/;

export function randomStart(): number {
  return randomInt(1, 2 ** 32);
}

export function timeOf(position: Position): number {
  return parseInt(position, 10);
}

function numberOf(position: Position): number {
  return Number(position.slice(position.indexOf('-') + 1));
}

/** The position so many entries later in the same millisecond, as within one batch. */
export function countOn(position: Position, entries: number): Position {
  return `${timeOf(position)}-${numberOf(position) + entries}`;
}

export function isBefore(one: Position, other: Position): boolean {
  return one !== other && (timeOf(one) - timeOf(other) || numberOf(one) - numberOf(other)) < 0;
}

/** What every cursor of a topic starts with. It tells a cursor of another topic apart, and gives no name away. */
export function cursorPrefixOf(topic: string): string {
  return `${VERSION}.${createHash('sha256').update(topic).digest('base64url').slice(0, 8)}.`;
}

/** Nothing, if the cursor is of another topic or of a later format. Throws if it is no topic's cursor at all. */
export function positionIn(cursor: unknown, prefix: string): Position | undefined {
  const match = typeof cursor === 'string' ? CURSOR.exec(cursor) : undefined;
  if (!match) throw new RSocketError('The cursor is malformed: no topic has given it.');
  return match[0].startsWith(prefix) ? match[3] : undefined;
}
