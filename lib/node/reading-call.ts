import { AsyncLocalStorage } from 'node:async_hooks';
import type { Announcer } from '../messaging/cursors.js';
import { isObservableLike } from '../messaging/flow/source.js';
import type { RunningCall } from '../messaging/responder/route.js';
import { hasBrand } from '../protocol/errors.js';
import { isAsyncIterable } from '../protocol/iterable-reader.js';

/** The way of a handler's result to its call. */
export interface ResultPath {
  readonly call: RunningCall;
  /** Hands a position to `give` once the items that the handler has given so far have been sent. */
  afterItems(position: string, give: (position: string) => void): void;
}

/** The call that a topic, or another server's stream, is read for. */
export interface ReadingCall {
  readonly path: ResultPath;
  /** What stands between the two. A generator can't be stopped while it waits, so the topic has to hear the cancel. */
  readonly through: 'nothing' | 'generator' | 'observable';
}

export const SUBSCRIPTION = Symbol.for('nestjs-rsocket.subscription');

/** An app may load both the ESM and the CommonJS build. */
const KEY = Symbol.for('nestjs-rsocket.readingCall');
const state = ((globalThis as { [KEY]?: State })[KEY] ??= { hasTopics: false, storage: new AsyncLocalStorage() });

interface State {
  /** Until there are topics, only streams with cursors pay for being followed. */
  hasTopics: boolean;
  opening?: ReadingCall | undefined;
  readonly storage: AsyncLocalStorage<ReadingCall>;
}

export function onTopicsMade(): void {
  state.hasTopics = true;
}

/**
 * Opens a handler's source so that the topics and streams which it reads find its call. Only one that is not a topic
 * itself needs an async context for that, which slows every promise of the process on Node 20.
 */
export function readForCall<T>(source: object, path: ResultPath, open: () => T): T {
  if (!hasBrand(source, SUBSCRIPTION)) {
    const through = isObservableLike(source) ? 'observable' : 'generator';
    const { cursors } = path.call;
    // A generator has not begun yet, and may still ask for the cursor.
    const mayMatter =
      through === 'observable' ? cursors?.wasRead : isAsyncIterable(source) && (cursors || state.hasTopics);
    return mayMatter ? state.storage.run({ path, through }, open) : open();
  }
  // A route with an overflow policy subscribes later.
  if (path.call.isLossy) return state.storage.run({ path, through: 'nothing' }, open);
  state.opening = { path, through: 'nothing' };
  try {
    return open();
  } finally {
    state.opening = undefined;
  }
}

export function readingCall(): ReadingCall | undefined {
  return state.opening ?? state.storage.getStore();
}

/** Says that a source with cursors is opened for a call. Gives what to tell where it starts, if the caller wants to know. */
export function announcerFor(reading: ReadingCall | undefined, after: string | undefined): Announcer | undefined {
  const cursors = reading?.path.call.cursors;
  // A handler that takes no cursor may read a topic only to learn when to make items of its own.
  if (!cursors || (reading.through !== 'nothing' && !cursors.wasRead)) return undefined;
  const { path } = reading;
  cursors.onSourceOpened(after);
  return (cursor) => path.afterItems(cursor, (start) => path.call.scope.run(() => cursors.onSourceStarted(start)));
}
