import { NO_PLACE } from '../cursors.js';
import { type CallOptions, isRecord } from '../record.js';
import { OperatorWatch } from './operator-watch.js';
import { UnansweredItems } from './unanswered-items.js';

/** Most items that are remembered while inside, and that are presumed dropped in a row. */
export const MAX_ITEMS = 1024;

const UNKNOWN_PLACE: CallOptions = { cursor: NO_PLACE };

export interface Item {
  readonly value: unknown;
  /** The metadata and the cursor. An item without them is called plain. */
  readonly options: CallOptions | undefined;
  /** The subscriber through which the interceptor takes the item. */
  readonly input: { next(value: unknown): void };
  hasGivenValue: boolean;
}

export interface TrackerOutput {
  /** Passes on a value that the interceptor has given, with the options of its item. */
  emit(value: unknown, options: CallOptions | undefined): void;
  /** Metadata or a cursor was left off a value, because it was not certain. */
  onUncertain(): void;
  /** An item has given no value. */
  onDropped?(options: CallOptions): void;
}

/**
 * Knows which items are inside one run of an interceptor, and gives their options to the values that come out.
 *
 * A value gets the options of an item only when that is certain: the value came out while the item went in, it is the
 * same object, or the item was the only one inside. Being the same object counts first.
 *
 * A cursor says that everything before it has been delivered. So only the last value of an item gets the cursor, and
 * only if no earlier item is still being worked on. Every other value gets `NO_PLACE`, from which no stream goes on.
 */
export class ItemTracker {
  /** How many items are inside, plain ones included. */
  count = 0;
  /** How many of those have yet to give a value. */
  unanswered = 0;
  /** Whether a value has come that no item explains. Then the only item inside is no longer a certain origin. */
  addsValues = false;
  private readonly operators: OperatorWatch;
  /** The items inside that have options, oldest first. */
  private tracked: Item[] = [];
  /** The item that is going in at this moment. */
  private entering: Item | undefined;
  private hasEntered = false;
  /** The first item, until a second has entered. */
  private sole: Item | undefined;
  /** A value that waits until it is known whether it is the last of its item. */
  private held: { readonly value: unknown; readonly item: Item } | undefined;
  private earlier: UnansweredItems | undefined;
  private hasOptions = false;
  private hasCursors = false;
  /** Whether values have left out of order since the interceptor was last empty. */
  private isOutOfOrder = false;
  /** After a synchronous value, so many items that give nothing count as dropped where the operators can't be seen. */
  private presumableDrops = 0;

  /** @param onChange Must lead to a call of `review`, once the operators have finished what they are doing. */
  constructor(
    private readonly output: TrackerOutput,
    private readonly onChange: () => void,
  ) {
    this.operators = new OperatorWatch(onChange);
  }

  get hasOnlyPlainItems(): boolean {
    return this.tracked.length === 0;
  }

  get isHoldingValue(): boolean {
    return this.held !== undefined;
  }

  get isBusy(): boolean {
    return this.count > 0 && this.operators.inspect() === 'busy';
  }

  /** Gives an item to the interceptor. */
  pass(item: Item): void {
    const outer = this.entering;
    this.add(item);
    this.sole = this.hasEntered ? undefined : item;
    this.hasEntered = true;
    this.entering = item;
    try {
      item.input.next(item.value);
    } finally {
      this.entering = outer;
    }
    if (this.count === 0) return;
    if (!item.hasGivenValue) this.clearIfDone();
    else if (this.count > 1 && this.isBusy) this.leave(item);
    // An operator that is still at work may give further values of the item.
    else if (item.options && this.isBusy) this.onChange();
    else this.clear();
  }

  /** An operator such as `last()` keeps a single reply until its input ends, and has looked as if it had dropped it. */
  onInputComplete(): void {
    const { sole } = this;
    if (sole && !sole.hasGivenValue && this.count === 0) this.add(sole);
  }

  /** Takes a value that the interceptor has given. */
  onValue(value: unknown): void {
    const data = isRecord(value) ? value.data : value;
    const item = this.originOf(data);
    const keptBack = this.earlier?.optionsFor(data, (item ?? this.tracked.at(-1))?.value);
    if (keptBack) return this.emitKeptBack(value, keptBack);
    if (this.held?.item === item) this.release(false);
    else if (this.held) this.leave(this.held.item);
    this.presumableDrops = this.entering ? MAX_ITEMS : 0;
    if (this.unanswered > 0 && !item?.hasGivenValue) this.unanswered--;
    if (!this.entering && this.count > 0) this.onChange();
    if (!item) return this.emitWithoutOrigin(value);
    item.hasGivenValue = true;
    if (item.options?.cursor === undefined) this.output.emit(value, item.options);
    else this.held = { value, item };
  }

  /** Lets go of the items that the operators have finished with. */
  review(): void {
    if (this.held && this.count > 1) this.leave(this.held.item);
    if (this.count > 0) this.clearIfDone();
  }

  /** Forgets the items inside, because no more values can come of them. */
  clear(): void {
    const { tracked, isOutOfOrder } = this;
    this.count = this.unanswered = 0;
    this.isOutOfOrder = false;
    if (tracked.length > 0) this.tracked = [];
    this.reportDropped(tracked);
    this.release(!isOutOfOrder);
  }

  /** Forgets the items inside, although more values may come of them. */
  abandon(): void {
    this.addsValues = this.isOutOfOrder = true;
    this.clear();
  }

  private add(item: Item): void {
    if (this.count++ === 0) this.operators.start(item.input);
    this.unanswered++;
    if (!item.options) return;
    this.hasOptions = true;
    this.hasCursors ||= item.options.cursor !== undefined;
    if (this.tracked.push(item) > MAX_ITEMS) this.tracked.shift();
  }

  private originOf(data: unknown): Item | undefined {
    const { entering, tracked } = this;
    const mayBeEarlier = tracked.length > 0 && typeof data === 'object' && data !== null && data !== entering?.value;
    const same = mayBeEarlier ? tracked.find(({ value }) => value === data) : undefined;
    return same ?? entering ?? (this.count === 1 && !this.addsValues ? tracked[0] : undefined);
  }

  private emitKeptBack(value: unknown, options: CallOptions): void {
    this.release(false);
    if (options.cursor !== undefined) this.output.onUncertain();
    this.output.emit(value, options);
  }

  private emitWithoutOrigin(value: unknown): void {
    this.addsValues ||= this.count === 0 && this.hasEntered;
    const isOfPlainItem = this.count > 0 && this.hasOnlyPlainItems;
    const hasOwnCursor = isRecord(value) && value.options.cursor !== undefined;
    if (isOfPlainItem || hasOwnCursor || !this.hasOptions) return this.output.emit(value, undefined);
    this.isOutOfOrder ||= this.count > 0;
    this.output.onUncertain();
    this.output.emit(value, this.hasCursors ? UNKNOWN_PLACE : undefined);
  }

  /** An item has given its last value. It has overtaken those before it if the operators are busy. Else they were dropped. */
  private leave(item: Item): void {
    const place = this.tracked.indexOf(item);
    const overtakes = place > 0 && this.isBusy;
    const gone = place < 0 ? [item] : this.tracked.splice(overtakes ? place : 0, overtakes ? 1 : place + 1);
    this.isOutOfOrder ||= overtakes;
    this.count -= gone.length;
    this.unanswered = Math.min(this.unanswered, this.count);
    this.reportDropped(gone);
    if (this.isOutOfOrder && this.held) this.output.onUncertain();
    if (this.count > 0) this.release(!this.isOutOfOrder);
    else this.clear();
  }

  private clearIfDone(): void {
    const activity = this.operators.inspect();
    if (activity === 'busy') return;
    if (activity === 'idle' || this.unanswered === 0 || this.presumableDrops-- > 0) this.clear();
  }

  private reportDropped(items: readonly Item[]): void {
    for (const { value, options, hasGivenValue } of items) {
      if (!options || hasGivenValue) continue;
      (this.earlier ??= new UnansweredItems()).add(value, options);
      this.output.onDropped?.(options);
    }
  }

  private release(withCursor: boolean): void {
    const { held } = this;
    if (!held) return;
    this.held = undefined;
    this.output.emit(held.value, withCursor ? held.item.options : { ...held.item.options, cursor: NO_PLACE });
  }
}
