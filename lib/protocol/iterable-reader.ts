import { ignore } from './promises.js';
import { TimeSlice } from './time-slice.js';

/** Where a reader puts its items. */
export interface Sink<T> {
  /** When this has been false, the sink calls the reader's `resume` once it is true again. */
  readonly ready: boolean;
  next(item: T): void;
  complete(): void;
  error(error: unknown): void;
}

/** What a source still does after it was stopped. */
export interface Cleanup {
  /** Never rejects. */
  readonly done: Promise<void>;
  /** A generator that is waiting for its next item can't be made to clean up before that has come. */
  readonly isBlocked: boolean;
}

export type AnyIterable<T> = Iterable<T> | AsyncIterable<T>;

type AnyIterator<T> = Iterator<T> | AsyncIterator<T>;

/** Where the engine has no such symbol, as Hermes may not, Babel's async generators have this name in its place. */
const ASYNC_ITERATOR: typeof Symbol.asyncIterator = Symbol.asyncIterator ?? ('@@asyncIterator' as never);

/** The method of an async iterator that gives its next item without a promise, if that is at hand. */
export const TAKE = Symbol.for('nestjs-rsocket.take');

export interface Takeable<T> {
  [TAKE](): T | undefined;
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as Partial<AsyncIterable<unknown>> | null | undefined)?.[ASYNC_ITERATOR] === 'function';
}

/** Pulls from an iterable only while its sink is ready, and releases it when it is stopped. */
export class IterableReader<T> {
  /** `'pulling'` while a loop runs, which a sink that is not ready takes back to `'paused'`. */
  private state: 'unread' | 'pulling' | 'paused' | 'ended' = 'unread';
  private isInsideNext = false;
  private readonly iterator: AnyIterator<T>;
  private readonly isAsync: boolean;

  /** @param onLateError Hears what the iterator throws after it was stopped. */
  constructor(
    source: AnyIterable<T>,
    private readonly sink: Sink<T>,
    private readonly onLateError: (error: unknown) => void,
  ) {
    this.isAsync = isAsyncIterable(source);
    this.iterator = this.isAsync ? openAsync(source as AsyncIterable<T>) : (source as Iterable<T>)[Symbol.iterator]();
  }

  resume(): void {
    if ((this.state === 'unread' || this.state === 'paused') && this.sink.ready) void this.pull();
  }

  /**
   * Gives nothing if the source has already ended.
   * @param startsUnread Runs a generator that was never read up to its first item. Its `finally` block, which may free
   *   what it was handed, would otherwise be skipped.
   */
  stop(startsUnread = false): Cleanup | undefined {
    if (this.state === 'ended') return undefined;
    const mustStart = startsUnread && this.state === 'unread' && typeof this.iterator.throw === 'function';
    this.state = 'ended';
    if (mustStart) void this.skipFirst();
    const isBlocked = (): boolean => this.isInsideNext;
    return {
      done: this.release(),
      get isBlocked() {
        return isBlocked();
      },
    };
  }

  private get hasEnded(): boolean {
    return this.state === 'ended';
  }

  private async pull(): Promise<void> {
    const { iterator, sink } = this;
    const takeable = TAKE in iterator ? (iterator as unknown as Takeable<T>) : undefined;
    this.state = 'pulling';
    try {
      const slice = new TimeSlice();
      do {
        let item = takeable?.[TAKE]();
        if (item === undefined) {
          this.isInsideNext = true;
          const step = iterator.next();
          const result = this.isAsync ? await step : (step as IteratorResult<T>);
          this.isInsideNext = false;
          if (this.hasEnded) return;
          if (result.done) {
            this.state = 'ended';
            return sink.complete();
          }
          // It has really waited, and the items that it now has at hand should leave in one write.
          if (takeable) slice.restart();
          item = result.value;
        }
        sink.next(item as T);
        if (slice.isUsedUp()) await slice.renew();
      } while (!this.hasEnded && sink.ready);
      if (!this.hasEnded) this.state = 'paused';
    } catch (error) {
      const isFromIterator = this.isInsideNext;
      this.isInsideNext = false;
      if (this.hasEnded) return this.onLateError(error);
      // As under `for await`, an iterator that throws has cleaned up, and `return` would make it do so again.
      if (isFromIterator) this.state = 'ended';
      else this.stop();
      sink.error(error);
    }
  }

  private async skipFirst(): Promise<void> {
    this.isInsideNext = true;
    try {
      await this.iterator.next();
    } catch (error) {
      this.onLateError(error);
    }
    this.isInsideNext = false;
  }

  private async release(): Promise<void> {
    try {
      await this.iterator.return?.();
    } catch (error) {
      this.onLateError(error);
    }
  }
}

interface NodeStream {
  on(event: 'error', listener: () => void): unknown;
  destroy(): unknown;
}

/** A stream's own iterator can't be stopped before its first item or while it waits for one, so the stream is. */
function openAsync<T>(
  source: AsyncIterable<T> & Partial<NodeStream & Pick<ReadableStream<T>, 'getReader'>>,
): AsyncIterator<T> {
  const end = { done: true, value: undefined } as const;
  if (typeof source.getReader === 'function') {
    const reader = source.getReader();
    return {
      next: () => reader.read() as Promise<IteratorResult<T>>,
      return: () =>
        reader.cancel().then(
          () => end,
          () => end,
        ),
    };
  }
  const iterator = source[ASYNC_ITERATOR]();
  if (typeof source.destroy !== 'function' || typeof source.on !== 'function') return iterator;
  // An error without a listener would end the process. The iterator still throws it.
  source.on('error', ignore);
  let isDestroyed = false;
  const onError = (error: unknown): typeof end => {
    if (isDestroyed) return end;
    // One without `autoDestroy` is still open.
    source.destroy!();
    throw error;
  };
  return {
    next: () => iterator.next().catch(onError),
    async return() {
      isDestroyed = true;
      source.destroy!();
      return end;
    },
  };
}
