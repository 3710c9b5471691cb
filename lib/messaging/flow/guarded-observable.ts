import {
  config,
  Observable,
  type Observer,
  type OperatorFunction,
  Subscriber,
  type Subscription,
  type TeardownLogic,
} from 'rxjs';
import { quote } from '../../frames/quote.js';
import { hasBrand, hide, messageOf } from '../../protocol/errors.js';
import { isThenable } from '../../protocol/promises.js';
import { logUnexpected, type RSocketLogger } from '../../protocol/settings.js';

const LOGGER = Symbol.for('nestjs-rsocket.logger');

/**
 * An Observable that a peer can end. RxJS throws what a subscriber leaves unhandled from a timer, which ends the
 * process. Here it is logged instead, also behind `pipe()`.
 */
export class GuardedObservable<T> extends Observable<T> {
  /** @internal */
  constructor(
    subscribe: (this: Observable<T>, subscriber: Subscriber<T>) => TeardownLogic,
    /** @internal */
    protected readonly logger: RSocketLogger,
  ) {
    super(subscribe);
  }

  /** @internal */
  override subscribe(
    given?: Partial<Observer<T>> | ((value: T) => void) | null,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription {
    if (given instanceof Subscriber || (given && 'add' in given && 'closed' in given)) return super.subscribe(given);
    const observer = typeof given === 'function' || !given ? { next: given, error, complete } : given;
    return super.subscribe(new Subscriber<T>(new GuardedObserver(observer as Partial<Observer<T>>, this.logger)));
  }

  /** @internal */
  override pipe(...operators: OperatorFunction<never, unknown>[]): Observable<never> {
    const piped = super.pipe(...(operators as [])) as Observable<never>;
    return piped?.constructor === Observable ? guarded(piped, this.logger) : piped;
  }
}

export function guarded<T>(source: Observable<T>, logger: RSocketLogger): Observable<T> {
  return new GuardedObservable((subscriber) => void source.subscribe(subscriber), logger);
}

class GuardedObserver<T> implements Observer<T> {
  constructor(
    private readonly observer: Partial<Observer<T>>,
    private readonly logger: RSocketLogger,
  ) {}

  next(value: T): void {
    this.call(this.observer.next, value);
  }

  error(error: unknown): void {
    if (this.observer.error) this.call(this.observer.error, error);
    else report(error, this.logger);
  }

  complete(): void {
    this.call(this.observer.complete, undefined);
  }

  private call<Value>(callback: ((value: Value) => unknown) | undefined, value: Value): void {
    try {
      const result = callback?.call(this.observer, value);
      if (result !== undefined && isThenable(result)) result.then(undefined, (error) => report(error, this.logger));
    } catch (error) {
      report(error, this.logger);
    }
  }
}

/**
 * Marks a call's error, so that it is logged even where it goes unhandled in an Observable that is not ours, as after
 * `merge()` or `switchMap()`. Every other error is thrown as before, and an application's own hook is left in place.
 */
export function logIfUnhandled<E extends object>(error: E, logger: RSocketLogger): E {
  config.onUnhandledError ??= onUnhandledError;
  return hide(error, LOGGER, logger);
}

const onUnhandledError = hide(
  (error: unknown): void => {
    if (!hasBrand(error, LOGGER)) throw error;
    report(error, (error as { [LOGGER]: RSocketLogger })[LOGGER]);
  },
  LOGGER,
  true,
);

function report(error: unknown, logger: RSocketLogger): void {
  const hook = config.onUnhandledError;
  if (hook && !(LOGGER in hook)) hook(error);
  else if (hasBrand(error, LOGGER))
    logger.warn(`A stream failed, and its subscriber has no error callback: ${quote(messageOf(error))}`);
  else logUnexpected(logger, 'A subscriber failed', error);
}
