import { nextTurn } from './scheduler.js';

/** Where a pump puts its items. */
export interface Outlet<T> {
  /** When this has been false, the outlet calls the pump's `resume` once it is true again. */
  readonly ready: boolean;
  next(item: T): void;
  complete(): void;
  error(error: unknown): void;
}

export type AnyIterable<T> = Iterable<T> | AsyncIterable<T>;

/** A producer that never waits for I/O is interrupted after this long, so that it can't starve the event loop. */
const SLICE_MS = 10;

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as Partial<AsyncIterable<unknown>> | null | undefined)?.[Symbol.asyncIterator] === 'function';
}

/** Pulls from an iterable only while its outlet is ready. */
export class Pump<T> {
  private iterator: Iterator<T> | AsyncIterator<T> | undefined;
  private readonly isAsync: boolean;
  private isRunning = false;

  /** @param onCleanupError Hears what the iterator throws after it was stopped. */
  constructor(
    source: AnyIterable<T>,
    private readonly outlet: Outlet<T>,
    private readonly onCleanupError: (error: unknown) => void,
  ) {
    this.isAsync = isAsyncIterable(source);
    this.iterator =
      Symbol.asyncIterator in Object(source)
        ? (source as AsyncIterable<T>)[Symbol.asyncIterator]()
        : (source as Iterable<T>)[Symbol.iterator]();
  }

  resume(): void {
    if (!this.isRunning) void this.run();
  }

  /** Resolves when the iterator has cleaned up. Never rejects. */
  async stop(): Promise<void> {
    const { iterator } = this;
    this.iterator = undefined;
    try {
      await iterator?.return?.();
    } catch (error) {
      this.onCleanupError(error);
    }
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    try {
      let sliceEnd = Date.now() + SLICE_MS;
      while (this.iterator && this.outlet.ready) {
        const step = this.iterator.next();
        const result = this.isAsync ? await step : (step as IteratorResult<T>);
        if (!this.iterator) return;
        if (result.done) {
          this.iterator = undefined;
          return this.outlet.complete();
        }
        this.outlet.next(result.value);
        if (Date.now() < sliceEnd) continue;
        await new Promise<void>((resolve) => nextTurn(resolve));
        sliceEnd = Date.now() + SLICE_MS;
      }
    } catch (error) {
      if (!this.iterator) return this.onCleanupError(error);
      void this.stop();
      this.outlet.error(error);
    } finally {
      this.isRunning = false;
    }
  }
}
