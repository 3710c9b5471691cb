import type { Observable, Observer } from 'rxjs';
import { quote } from '../../frames/quote.js';
import { RSocketError } from '../../protocol/errors.js';
import {
  type AnyIterable,
  type Cleanup,
  isAsyncIterable,
  IterableReader,
  type Sink,
} from '../../protocol/iterable-reader.js';
import { nextTurn } from '../../protocol/scheduler.js';
import type { Scope } from '../../protocol/scope.js';
import { DEFAULT_LIMITS, ITEM_OVERHEAD_BYTES, type Limits } from '../../protocol/settings.js';
import { isRecord } from '../record.js';
import { type Backpressure, PressureSubscriber } from './backpressure.js';
import { isIterableSource, isObservableLike, type Source } from './source.js';

const BURST_CHECK = 4096;

/** The call that a source is read for. */
export interface SourceOwner {
  readonly routeName: string;
  readonly limits: Required<Limits>;
  /** Whether its route drops what can't be sent, so that a source which can be pushed should not be held back. */
  readonly isLossy: boolean;
  /** Whether a source that was never read is started before it is stopped, so that its cleanup runs. */
  readonly startsUnread: boolean;
  /** Hears what a source throws after its end. */
  onLateError(error: unknown): void;
}

/**
 * Reads any source into a sink: the one way from a handler's result, or a channel's source, to items. Iterables are
 * pulled while the sink is ready, also one that comes as an Observable's value. Observables are subscribed to.
 */
export class SourceReader implements Backpressure {
  /** `'draining'`: the Observable has completed, and the iterable that it gave is still being read. */
  private state: 'unread' | 'reading' | 'draining' | 'ended' = 'unread';
  private iterable: IterableReader<unknown> | undefined;
  private readonly observable: Observable<unknown> | undefined;
  private subscriber: PressureSubscriber | undefined;
  private isSubscribing = false;
  /** How many values have been pushed since the event loop was last seen to turn. */
  private burst = 0;
  private waiting: (() => void)[] | undefined;

  /**
   * Throws if the source is none. A source that is both kinds, such as an `Inbound`, is pulled.
   * @param scope Where the source's code runs.
   * @param isForeign Whether an Observable's values may come from another call's context, as those of a Subject do.
   */
  constructor(
    source: Source<unknown>,
    private readonly sink: Sink<unknown>,
    private readonly owner: SourceOwner,
    private readonly scope: Scope,
    private readonly isForeign = true,
  ) {
    if (isObservableLike(source) && (owner.isLossy || !isAsyncIterable(source))) this.observable = source;
    else this.iterable = this.open(source as AnyIterable<unknown>);
  }

  /** Whether the items that come now are pulled. */
  get isPulled(): boolean {
    return this.iterable !== undefined;
  }

  get isBackedUp(): boolean {
    return !this.sink.ready;
  }

  whenClear(task: () => void): void {
    (this.waiting ??= []).push(task);
  }

  /** Starts the source, or lets it go on. */
  resume(): void {
    if (this.state === 'ended') return;
    const isFirst = this.state === 'unread';
    if (isFirst) this.state = this.observable ? 'reading' : 'draining';
    if (isFirst && this.observable) return this.scope.run(() => this.subscribe());
    if (this.iterable) this.scope.run(() => this.iterable!.resume());
    if (this.waiting?.length && this.sink.ready) for (const task of this.waiting.splice(0)) task();
  }

  /** Releases the source, started or not. */
  stop(): Cleanup | undefined {
    const { state, owner } = this;
    let cleanup: Cleanup | undefined;
    this.state = 'ended';
    this.scope.run(() => {
      if (state === 'unread' && this.observable && owner.startsUnread && !isAsyncIterable(this.observable))
        this.subscribe();
      this.unsubscribe();
      cleanup = this.iterable?.stop(owner.startsUnread);
    });
    return cleanup;
  }

  private open(iterable: AnyIterable<unknown>): IterableReader<unknown> {
    return new IterableReader(iterable, new SourceReader.Items(this), (error) => this.owner.onLateError(error));
  }

  private subscribe(): void {
    this.subscriber = new SinkSubscriber(
      new SourceReader.Values(this),
      this.owner.isLossy ? undefined : this,
      this.sink,
    );
    this.isSubscribing = true;
    try {
      this.observable!.subscribe(this.subscriber);
    } catch (error) {
      this.owner.onLateError(error);
    }
    this.isSubscribing = false;
  }

  private inScope(task: () => void): void {
    if (this.isForeign && !this.isSubscribing) this.scope.run(task);
    else task();
  }

  private onValue(value: unknown): void {
    try {
      if (++this.burst % BURST_CHECK === 0) this.checkBurst(value);
      const isAwaited = this.state === 'reading' && !this.iterable;
      if (isAwaited && !holdsIterable(value)) return this.sink.next(value);
      if (isAwaited && isIterableSource(value)) return (this.iterable = this.open(value)).resume();
      this.refuse(
        value,
        isAwaited ? 'An item must not be a stream itself.' : "An iterable must be an Observable's last value.",
      );
    } catch (error) {
      this.end(() => this.sink.error(error));
    }
  }

  /** Values that no buffer counts, because nobody wants them or an interceptor drops them, could else come for ever. */
  private checkBurst(value: unknown): void {
    if (this.burst === BURST_CHECK) nextTurn(() => (this.burst = 0));
    const most = Math.max(this.owner.limits.maxBufferedBytes, DEFAULT_LIMITS.maxBufferedBytes) / ITEM_OVERHEAD_BYTES;
    if (this.burst > most + BURST_CHECK)
      this.refuse(value, `More than ${most} came at once. Produce them with a generator, which is paused.`);
  }

  /** Releases the value if it is a source, and throws. */
  private refuse(value: unknown, rule: string): never {
    const data = isRecord(value) ? value.data : value;
    if (isIterableSource(data)) this.open(data).stop(this.owner.startsUnread);
    throw new RSocketError(`The items of ${quote(this.owner.routeName)} were not sent. ${rule}`);
  }

  private onComplete(): void {
    if (this.state !== 'reading' || !this.iterable) return this.end(() => this.sink.complete());
    this.state = 'draining';
    this.unsubscribe();
  }

  private end(signal: () => void): void {
    const { state } = this;
    this.state = 'ended';
    try {
      if (state !== 'ended') signal();
    } catch (error) {
      this.owner.onLateError(error);
    }
    // Else RxJS would throw a failing teardown at whoever ended the source.
    this.unsubscribe();
  }

  private unsubscribe(): void {
    try {
      this.subscriber?.unsubscribe();
    } catch (error) {
      this.owner.onLateError(error);
    }
  }

  // Classes, since an object of closures takes several times the memory, and every idle stream has these.

  /** Takes the items of its iterable. */
  private static readonly Items = class implements Sink<unknown> {
    constructor(private readonly reader: SourceReader) {}

    get ready(): boolean {
      return this.reader.sink.ready;
    }

    next(item: unknown): void {
      if (holdsIterable(item)) this.reader.refuse(item, 'An item must not be a stream itself.');
      this.reader.sink.next(item);
    }

    error(error: unknown): void {
      this.reader.end(() => this.reader.sink.error(error));
    }

    complete(): void {
      const { reader } = this;
      if (reader.state === 'draining') reader.end(() => reader.sink.complete());
      else reader.iterable = undefined;
    }
  };

  /** And the values of its Observable. */
  private static readonly Values = class implements Observer<unknown> {
    constructor(private readonly reader: SourceReader) {}

    next(value: unknown): void {
      const { reader } = this;
      if (reader.isForeign) reader.inScope(() => reader.onValue(value));
      else reader.onValue(value);
    }

    error(error: unknown): void {
      const { reader } = this;
      reader.inScope(() => reader.end(() => reader.sink.error(error)));
    }

    complete(): void {
      this.reader.inScope(() => this.reader.onComplete());
    }
  };
}

class SinkSubscriber extends PressureSubscriber {
  constructor(
    observer: Observer<unknown>,
    backpressure: Backpressure | undefined,
    readonly sink: Sink<unknown>,
  ) {
    super(observer, backpressure);
  }
}

/** The sink that a subscriber's values go to, if only operators stand between the two. */
export function sinkBehind(subscriber: object): Sink<unknown> | undefined {
  let link = subscriber as { destination?: object } | undefined;
  while (link && !(link instanceof SinkSubscriber)) link = link.destination;
  return (link as SinkSubscriber | undefined)?.sink;
}

/** Encoded, a stream would show its insides, and nobody would release it. */
function holdsIterable(value: unknown): boolean {
  return isRecord(value) ? !value.shared && isIterableSource(value.data) : isIterableSource(value);
}
