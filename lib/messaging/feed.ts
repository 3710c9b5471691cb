import { type Observable, Subscriber } from 'rxjs';
import { type AnyIterable, isAsyncIterable, type Outlet, Pump } from '../protocol/pump.js';

/** Items to send. Iterables are pulled on demand. An Observable can't be paused, so its excess is buffered. */
export type Source<T> = Observable<T> | Iterable<T> | AsyncIterable<T>;

/** Whether a handler's result is many values. An array, a string or a Set is one. */
export function isSource(value: unknown): value is Source<unknown> {
  return typeof value === 'object' && value !== null && (isObservableLike(value) || isIterableSource(value));
}

export function isIterableSource(value: unknown): value is AnyIterable<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return isAsyncIterable(value) || (value as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'Generator';
}

function isObservableLike(value: object): value is Observable<unknown> {
  const { subscribe, pipe } = value as Partial<Observable<unknown>>;
  return typeof subscribe === 'function' && typeof pipe === 'function';
}

/** Whether a source is pulled. One that is both, such as an `Inbound`, is: that keeps the backpressure. */
export function isPulled(source: Source<unknown>): source is AnyIterable<unknown> {
  return isAsyncIterable(source) || !isObservableLike(source);
}

/** Runs a source of either kind into an outlet. */
export class Feed {
  private readonly pump: Pump<unknown> | undefined;
  private subscriber: Subscriber<unknown> | undefined;

  constructor(
    private readonly source: Source<unknown>,
    private readonly outlet: Outlet<unknown>,
    private readonly onCleanupError: (error: unknown) => void,
  ) {
    if (isPulled(source)) this.pump = new Pump(source, outlet, onCleanupError);
  }

  /** Starts the source, or lets it go on. */
  resume(): void {
    if (this.pump) return this.pump.resume();
    if (this.subscriber) return;
    const { outlet } = this;
    const end = (signal: () => void): void => {
      signal();
      // RxJS would throw a failing teardown at whoever ended the source.
      this.unsubscribe();
    };
    // A Subscriber of our own can be closed while a synchronous source is still emitting.
    this.subscriber = new Subscriber<unknown>({
      next: (item) => outlet.next(item),
      complete: () => end(() => outlet.complete()),
      error: (error: unknown) => end(() => outlet.error(error)),
    });
    try {
      (this.source as Observable<unknown>).subscribe(this.subscriber);
    } catch (error) {
      this.onCleanupError(error);
    }
  }

  /** Gives a promise if the source's cleanup may take time. It never rejects. */
  stop(): Promise<void> | undefined {
    this.unsubscribe();
    return this.pump?.stop();
  }

  private unsubscribe(): void {
    try {
      this.subscriber?.unsubscribe();
    } catch (error) {
      this.onCleanupError(error);
    }
  }
}
