import type { Observable } from 'rxjs';
import { type AnyIterable, isAsyncIterable } from '../../protocol/iterable-reader.js';

/** Items to send. Iterables are pulled on demand. An Observable can't be paused, so its excess is buffered. */
export type Source<T> = Observable<T> | Iterable<T> | AsyncIterable<T>;

/** Whether a handler's result is many values. An array, a string or a Set is one. */
export function isSource(value: unknown): value is Source<unknown> {
  return typeof value === 'object' && value !== null && (isObservableLike(value) || isIterableSource(value));
}

/** An async iterable, or an iterator such as a generator, native or compiled down. */
export function isIterableSource(value: unknown): value is AnyIterable<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return (
    isAsyncIterable(value) || (typeof (value as Iterator<unknown>).next === 'function' && Symbol.iterator in value)
  );
}

/**
 * Whether a second reading would miss items: a generator, or a stream of Node or the web.
 * @param anyIterator Also an iterator that stays open, with which an application may mean to go on where it was.
 */
export function isSingleUse(value: unknown, anyIterator: boolean): value is object {
  const { next, read, getReader, [Symbol.toStringTag]: tag } = Object(value) as Record<PropertyKey, unknown>;
  const isOnce = typeof next === 'function' ? anyIterator || /Generator$/.test(String(tag)) : (read ?? getReader);
  return Boolean(isOnce) && isIterableSource(value) && !isObservableLike(value);
}

export function isObservableLike(value: object): value is Observable<unknown> {
  const { subscribe, pipe } = value as Partial<Observable<unknown>>;
  return typeof subscribe === 'function' && typeof pipe === 'function';
}
