import type { Timer } from '../../protocol/scheduler.js';
import { NO_PLACE } from '../cursors.js';
import { WAIT_MS } from '../flow/item-gate.js';
import type { TrackerOutput } from '../flow/item-tracker.js';
import { UnansweredItems } from '../flow/unanswered-items.js';
import type { CallOptions } from '../record.js';

export interface GeneratorOutput extends TrackerOutput {
  /** Whether the generator is being asked for values. It stands still while the caller is behind. */
  readonly ready: boolean;
  emitPosition(cursor: string): void;
}

/** The reply that a generator is working on. */
interface Present {
  readonly value: unknown;
  readonly options: CallOptions | undefined;
  /** `'holding'`: its latest value waits until it is known whether that is the last. */
  state: 'unanswered' | 'holding' | 'answered';
  heldValue?: unknown;
}

/**
 * Gives the replies' metadata and cursors to the values of a client interceptor that is a generator.
 *
 * A generator needs no `ItemGate`: it takes one reply at a time, and has finished with it when it asks for the next.
 * Only the last value of a reply gets the cursor, so each value is held until the generator's next step, or for `WAIT_MS`.
 */
export class GeneratorTracker {
  private present: Present | undefined;
  private earlier: UnansweredItems | undefined;
  private timer: Timer | undefined;

  constructor(private readonly output: GeneratorOutput) {}

  get isWorking(): boolean {
    return this.present !== undefined;
  }

  begin(value: unknown, options: CallOptions | undefined): void {
    this.present = { value, options, state: 'unanswered' };
  }

  onValue(value: unknown): void {
    const { present, output } = this;
    this.release();
    const keptBack = this.earlier?.optionsFor(value, present?.value);
    if (keptBack?.cursor !== undefined) output.onUncertain();
    if (keptBack || !present) return output.emit(value, keptBack);
    if (present.options?.cursor === undefined) {
      present.state = 'answered';
      return output.emit(value, present.options);
    }
    present.state = 'holding';
    present.heldValue = value;
    this.restartWait();
  }

  /** The generator has asked for its next reply, or has completed. */
  finish(): void {
    const { present, output } = this;
    this.present = undefined;
    clearTimeout(this.timer);
    if (!present?.options) return;
    const { state, options } = present;
    if (state === 'holding') output.emit(present.heldValue, options);
    else if (state === 'unanswered') (this.earlier ??= new UnansweredItems()).add(present.value, options);
    else if (options.cursor !== undefined) output.emitPosition(options.cursor);
  }

  /** Passes on the held value without its cursor, since more may follow. */
  release(): void {
    const { present } = this;
    if (present?.state !== 'holding') return;
    clearTimeout(this.timer);
    present.state = 'answered';
    this.output.emit(present.heldValue, { ...present.options, cursor: NO_PLACE });
  }

  /** The time in which the generator stands still does not count. */
  restartWait(): void {
    clearTimeout(this.timer);
    if (this.present?.state === 'holding') this.timer = setTimeout(() => this.output.ready && this.release(), WAIT_MS);
  }
}
