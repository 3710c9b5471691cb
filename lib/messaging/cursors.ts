// What the two ends of a stream with cursors agree on. docs/topics.md defines it.
import { ErrorCode, RSocketError } from '../protocol/errors.js';

/** On a request, where to go on from, if it is not empty. On a reply, its place in the stream. A reply without data is only a position. */
export const CURSOR_MIME_TYPE = 'message/x.nestjs-rsocket.cursor';
/** On a request that will be made again if its connection ends. */
export const RESUBSCRIBE_MIME_TYPE = 'message/x.nestjs-rsocket.resubscribe';

/** For an item whose place is not known. No stream can go on from it. */
export const NO_PLACE = '(unknown)';

/** The data of a record that is only a position, while it travels among the items to a stream that resubscribes. */
export const POSITION = Symbol('position');

const MAX_CURSOR_LENGTH = 1024;

/** Tells a handler's caller where the source that it reads has started. */
export type Announcer = (cursor: string) => void;

/** Hears the position at which a stream starts, or `undefined` if its first reply is an item. */
export type StartListener = (cursor: string | undefined) => void;

export function checkCursor(cursor: unknown, Failure: new (message: string) => Error = TypeError): string {
  if (typeof cursor === 'string' && cursor && cursor.length <= MAX_CURSOR_LENGTH) return cursor;
  throw new Failure(`A cursor must be a string of 1 to ${MAX_CURSOR_LENGTH} characters.`);
}

function flagsOf(error: unknown): { gap?: unknown; resubscribe?: unknown } {
  return Object((Object(error) as { details?: unknown }).details) as object;
}

/** Whether a stream has failed because it could not go on from its cursor without leaving something out. */
export function isGap(error: unknown): boolean {
  return flagsOf(error).gap === true;
}

export function gapError(reason: string): RSocketError {
  return new RSocketError(`The stream can't go on from its cursor: ${reason}.`, { details: { gap: true } });
}

/** Ends a stream that another server, or another connection, can go on with. */
export function movingError(message: string): RSocketError {
  return new RSocketError(message, { errorCode: ErrorCode.CANCELED, details: { resubscribe: true } });
}

export function isMoving(error: unknown): boolean {
  return flagsOf(error).resubscribe === true;
}
