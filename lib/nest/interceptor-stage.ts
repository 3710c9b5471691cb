import { Observable, type OperatorFunction, Subscriber } from 'rxjs';
import { type GateOwner, ItemGate } from '../messaging/flow/item-gate.js';
import { type CallOptions, isRecord, RSocketRecord } from '../messaging/record.js';
import type { RunningCall } from '../messaging/responder/route.js';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';

/** The entries of `setReplyMetadata` that travel with an item. If the item is dropped, they go with the next one. */
export const REPLY_METADATA = Symbol('replyMetadata');

export interface ItemOptions extends CallOptions {
  [REPLY_METADATA]?: MetadataValues;
}

/** What a stage needs of its chain. */
export interface StageHost {
  readonly call: RunningCall;
  resume(): void;
  /** Somebody subscribes to a `pipe()` of the stage's items, perhaps for another call. */
  onPipeRead(stage: InterceptorStage, subscriber: Subscriber<unknown>): void;
}

/**
 * One run of a server's interceptor or pre-request hook. The interceptor sees only the data of records, and the stage
 * makes records of its values again, under the rules of the `ItemGate`.
 */
export class InterceptorStage implements GateOwner {
  readonly gate: ItemGate = new ItemGate(this);
  /** Takes the interceptor's values. */
  output: Subscriber<unknown> | undefined;
  /** The stage of another call, whose items the interceptor has answered this call with. */
  followed: InterceptorStage | undefined;
  /** The metadata of the objects that have entered, for the calls that follow this stage. */
  private metadata: WeakMap<object, MetadataValues | undefined> | undefined;

  /** @param outer The stage that takes this one's values. The outermost gives them to the call. */
  constructor(
    readonly host: StageHost,
    readonly outer: InterceptorStage | undefined,
  ) {}

  /** What the interceptor gets from `next.handle()`. */
  feed(items: Observable<unknown>): Observable<unknown> {
    const { gate } = this;
    return new StageItems(this, (input) => {
      const subscriber = new Subscriber<unknown>({
        next: (item) => this.enter(item, input),
        error: (error: unknown) => gate.afterItems(() => input.error(error)),
        complete: () => gate.complete(input),
      });
      gate.onNewInput();
      input.add(subscriber);
      items.subscribe(subscriber);
    });
  }

  onValue(value: unknown): void {
    const metadata = this.followed?.metadata?.get((isRecord(value) ? value.data : value) as object);
    if (metadata) this.emit(value, { metadata });
    else this.gate.onValue(value);
  }

  /** What the interceptor has put in a record of its own wins. */
  emit(value: unknown, options: CallOptions | undefined): void {
    if (!options) return this.output!.next(value);
    if (!isRecord(value)) return this.output!.next(new RSocketRecord(value, options));
    const metadata = { ...options.metadata, ...value.options.metadata };
    this.output!.next(new RSocketRecord(value.data, { ...options, ...value.options, metadata }));
  }

  onUncertain(): void {
    this.host.call.warnOnce(
      "has an interceptor whose values can't be matched with their items, so they have no metadata or cursor, and a " +
        'reconnection may be a gap. Give one value for each item, or change the items in the handler.',
    );
  }

  onDropped({ [REPLY_METADATA]: entries }: ItemOptions): void {
    const { call } = this.host;
    if (entries) call.context.setReplyMetadata({ ...entries, ...call.takeReplyMetadata() });
  }

  onReady(): void {
    this.host.resume();
  }

  onLateError(error: unknown): void {
    this.host.call.onLateError(error);
  }

  private enter(item: unknown, input: Subscriber<unknown>): void {
    if (!isRecord(item)) return this.gate.enter(item, undefined, input);
    const { data, options } = item;
    if (options.metadata && typeof data === 'object' && data !== null) {
      // An object that has come twice could be either item.
      const known = (this.metadata ??= new WeakMap());
      known.set(data, known.has(data) ? undefined : options.metadata);
    }
    this.gate.enter(data, options, input);
  }
}

/** A stage's items, or a `pipe()` of them. An interceptor that shares a run gives such a pipe to other calls. */
class StageItems extends Observable<unknown> {
  constructor(
    private readonly stage: InterceptorStage,
    subscribe: (subscriber: Subscriber<unknown>) => void,
  ) {
    super(subscribe);
  }

  override pipe(...operators: OperatorFunction<never, unknown>[]): Observable<never> {
    const { stage } = this;
    const piped = super.pipe(...(operators as [])) as Observable<never>;
    if (piped?.constructor !== Observable) return piped;
    return new StageItems(stage, (subscriber) => {
      stage.host.onPipeRead(stage, subscriber);
      piped.subscribe(subscriber);
    }) as Observable<unknown> as Observable<never>;
  }
}
