import { ignore, isThenable } from '../../protocol/promises.js';

/** Passes on values in the order in which they were added, although some of them are promises. */
export class InOrder {
  /** How many values wait. */
  size = 0;
  /** Resolves when those have been passed on. */
  settled: Promise<void> = Promise.resolve();

  /** A value that is there, with none before it, is passed on at once. `use` and `fail` must not throw. */
  add<T>(value: T | PromiseLike<T>, use: (value: T) => void, fail: (error: unknown) => void): void {
    if (this.size === 0 && !isThenable(value)) return use(value);
    const promise = Promise.resolve(value);
    promise.catch(ignore);
    this.size++;
    this.settled = this.settled
      .then(() => promise)
      .then(
        (result) => (this.size--, use(result)),
        (error: unknown) => (this.size--, fail(error)),
      );
  }
}
