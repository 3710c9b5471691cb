import { type Observer, Subscriber } from 'rxjs';

/** Tells the producer of an Observable's items whether those who take them can keep up. */
export interface Backpressure {
  readonly isBackedUp: boolean;
  whenClear(task: () => void): void;
}

const BACKPRESSURE = Symbol.for('nestjs-rsocket.backpressure');

/** The end of a chain of operators. Unlike a plain observer, it can be closed while a synchronous source is emitting. */
export class PressureSubscriber extends Subscriber<unknown> {
  readonly [BACKPRESSURE]: Backpressure | undefined;

  constructor(observer: Observer<unknown>, backpressure: Backpressure | undefined) {
    super(observer);
    this[BACKPRESSURE] = backpressure;
  }
}

/**
 * RxJS has no backpressure, but each operator's subscriber knows the next. So a stream that is relayed through `pipe()`
 * can find the stream that its items go to. A Subject ends the search, so a shared stream never waits for one reader.
 * A subscriber is recognised by its `add` method, because the operators may come from another copy of RxJS.
 */
export function backpressureOf(subscriber: object): Backpressure | undefined {
  type Link = { [BACKPRESSURE]?: Backpressure; destination?: Link; add?: unknown } | null | undefined;
  for (let link = subscriber as Link; link?.add; link = link.destination) {
    if (BACKPRESSURE in link) return link[BACKPRESSURE];
  }
  return undefined;
}
