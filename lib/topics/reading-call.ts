import { AsyncLocalStorage } from 'node:async_hooks';
import { isObservableLike } from '../messaging/flow/source.js';
import type { RunningCall } from '../messaging/responder/route.js';
import { hasBrand } from '../protocol/errors.js';
import { isAsyncIterable } from '../protocol/iterable-reader.js';

/** The way of a handler's result to its call. */
export interface ResultPath {
  readonly call: RunningCall;
  /** Runs a task once the items that the handler has given so far have been sent. */
  afterItems(task: () => void): void;
}

/** The call that a topic is read for. */
export interface ReadingCall {
  readonly path: ResultPath;
  /** What stands between the two. A generator can't be stopped while it waits, so the topic has to hear the cancel. */
  readonly through: 'nothing' | 'generator' | 'observable';
}

export const SUBSCRIPTION = Symbol.for('nestjs-rsocket.subscription');

/** An app may load both the ESM and the CommonJS build. */
const KEY = Symbol.for('nestjs-rsocket.readingCall');
const holder = globalThis as { [KEY]?: { opening?: ReadingCall | undefined; storage: AsyncLocalStorage<ReadingCall> } };

/** Until there are topics, no handler pays for being followed. */
export function followReadingCalls(): void {
  holder[KEY] ??= { storage: new AsyncLocalStorage() };
}

/**
 * Opens a handler's source so that the topics which it reads find its call. Only one that is not a topic itself needs an
 * async context for that, which slows every promise of the process on Node 20.
 */
export function readForCall<T>(source: object, path: ResultPath, open: () => T): T {
  const state = holder[KEY];
  if (!state) return open();
  if (!hasBrand(source, SUBSCRIPTION)) {
    const through = isObservableLike(source) ? 'observable' : 'generator';
    const mayMatter = through === 'observable' ? path.call.cursors : isAsyncIterable(source);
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
  return holder[KEY]!.opening ?? holder[KEY]!.storage.getStore();
}
