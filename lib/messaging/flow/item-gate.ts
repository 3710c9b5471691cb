import { Queue } from '../../protocol/queue.js';
import type { Timer } from '../../protocol/scheduler.js';
import type { CallOptions } from '../record.js';
import { type Item, ItemTracker, MAX_ITEMS, type TrackerOutput } from './item-tracker.js';

/** How long the next item waits for an interceptor that gives nothing back. */
export const WAIT_MS = 500;
/** Most plain items that may be inside an interceptor at once, however many the reader has asked for. */
const MAX_WINDOW = 256;

/** Something that takes its turn among the items. */
interface Task {
  readonly waitsUntilEmpty: boolean;
  run(isEmpty: boolean): void;
}

export interface GateOwner extends TrackerOutput {
  /** Hears what the application's operators throw when no caller is there to catch it. */
  onLateError(error: unknown): void;
  /** `admits` may have become true. */
  onReady?(): void;
}

/**
 * Stands before one run of an interceptor, on a server or a client, and decides when each item may enter it.
 *
 * Items with metadata or a cursor enter one at a time, so that the `ItemTracker` is certain which item a value belongs
 * to. Plain items enter as far as the reader has asked for them. An interceptor may need further items before it gives
 * anything, so after `WAIT_MS` without progress one more enters anyway, and twice as many after each further wait.
 */
export class ItemGate {
  /** `'early'` until the interceptor has returned its result. Items wait only while the state is `'open'`. */
  private state: 'early' | 'open' | 'closed' = 'early';
  private readonly tracker: ItemTracker;
  private waiting: Queue<Item | Task> | undefined;
  /** How many items may enter without waiting, and how many may after the next wait. */
  private allowance = 0;
  private nextAllowance = 1;
  private timer: Timer | undefined;
  private hasEarlyItems = false;
  private isReviewDue = false;

  constructor(private readonly owner: GateOwner) {
    this.tracker = new ItemTracker(owner, () => this.reviewSoon());
  }

  get isEmpty(): boolean {
    return this.tracker.count === 0;
  }

  /** The interceptor has returned its result, so values can come out. */
  open(): void {
    if (this.state === 'early') this.state = 'open';
  }

  /** Whether a source that can be paused should give its next item now. If not, `onReady` follows. */
  admits(demand: number): boolean {
    const hasRoom = this.mayEnter(undefined) && this.tracker.unanswered < Math.min(Math.max(1, demand), MAX_WINDOW);
    if (this.state !== 'open' || (!this.waiting?.size && (hasRoom || this.allowance > 0))) return true;
    this.startTimer();
    return false;
  }

  /** Gives an item to the interceptor, now or when the items before it have come out. */
  enter(value: unknown, options: CallOptions | undefined, input: Item['input']): void {
    const item: Item = { value, options, input, hasGivenValue: false };
    if (!this.waiting?.size && this.mayEnter(options)) return this.pass(item);
    this.wait(item);
    if (this.waiting!.size <= MAX_ITEMS) return;
    // A source that can't be paused outruns the interceptor, which may well be able to work on many items at once.
    this.allowance = this.waiting!.size;
    this.serveWaiting();
  }

  /** Runs a task once the items that were given so far have entered. */
  afterWaiting(run: () => void): void {
    if (this.waiting?.size) this.wait({ waitsUntilEmpty: false, run });
    else run();
  }

  /**
   * Runs a task once the items that were given so far have come out, for a position or an error that must not overtake
   * them. The task is told `false` if the wait for them has run out.
   */
  afterItems(run: (areOut: boolean) => void): void {
    if (!this.waiting?.size && (this.isEmpty || this.state !== 'open')) run(true);
    else this.wait({ waitsUntilEmpty: true, run });
  }

  /** Completes the interceptor's input in its turn. */
  complete(input: { complete(): void }): void {
    this.afterWaiting(() => {
      this.tracker.onInputComplete();
      input.complete();
    });
  }

  /** Takes a value that the interceptor has given. */
  onValue(value: unknown): void {
    this.tracker.onValue(value);
  }

  /** The interceptor begins to read again. What it had read before it returned its result is no part of that. */
  onNewInput(): void {
    if (this.state !== 'open' || !this.hasEarlyItems) return;
    this.hasEarlyItems = false;
    this.tracker.clear();
  }

  /** The interceptor has ended, or nobody reads it any more. From now on items just pass, since other calls may share them. */
  close(hasCompleted: boolean): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.stopTimer();
    if (hasCompleted) this.tracker.clear();
    else this.tracker.abandon();
    if (this.waiting?.size) this.reviewSoon();
  }

  private mayEnter(options: CallOptions | undefined): boolean {
    if (this.isEmpty || this.allowance > 0 || this.state !== 'open') return true;
    // Waiting is of use only if it makes the origin of a value certain.
    return this.tracker.addsValues || (!options && this.tracker.hasOnlyPlainItems);
  }

  private wait(step: Item | Task): void {
    (this.waiting ??= new Queue()).push(step);
    this.startTimer();
  }

  private serveWaiting(): void {
    for (let step; (step = this.waiting?.peek());) {
      const areOut = this.isEmpty || this.state !== 'open';
      const mayGo = 'run' in step ? !step.waitsUntilEmpty || areOut || this.allowance > 0 : this.mayEnter(step.options);
      if (!mayGo) return this.startTimer();
      this.waiting!.shift();
      if ('run' in step) step.run(areOut);
      else this.pass(step);
    }
  }

  private pass(item: Item): void {
    if (this.state === 'closed') return item.input.next(item.value);
    this.hasEarlyItems = this.state === 'early';
    if (this.allowance > 0) this.allowance--;
    this.stopTimer();
    this.tracker.pass(item);
    if (this.isEmpty) this.reset();
  }

  /** An operator finishes with an item just after it has given the value. Test runners fake `queueMicrotask`, but no promise. */
  private reviewSoon(): void {
    if (this.isReviewDue) return;
    this.isReviewDue = true;
    void Promise.resolve().then(() => this.goOnAfter(() => this.review()));
  }

  private review(): void {
    this.isReviewDue = false;
    this.tracker.review();
    // An interceptor that is slow, and not dropping items, must not be given ever more of them.
    if (this.tracker.isBusy) this.nextAllowance = 1;
    if (this.tracker.isHoldingValue) this.startTimer();
  }

  private onWaitOver(): void {
    this.timer = undefined;
    // Each item has given a value and the operators are still busy, so more values may come at any time.
    if (this.tracker.unanswered === 0) return this.tracker.abandon();
    this.allowance = this.nextAllowance;
    this.nextAllowance = Math.min(MAX_ITEMS, 2 * this.nextAllowance);
  }

  private goOnAfter(change: () => void): void {
    try {
      change();
      if (this.isEmpty) this.reset();
      this.serveWaiting();
      this.owner.onReady?.();
    } catch (error) {
      this.owner.onLateError(error);
    }
  }

  private reset(): void {
    this.stopTimer();
    this.allowance = 0;
    this.nextAllowance = 1;
  }

  private startTimer(): void {
    if (this.state === 'open' && !this.isEmpty)
      this.timer ??= setTimeout(() => this.goOnAfter(() => this.onWaitOver()), WAIT_MS);
  }

  private stopTimer(): void {
    if (this.timer) clearTimeout(this.timer);
    this.timer = undefined;
  }
}
