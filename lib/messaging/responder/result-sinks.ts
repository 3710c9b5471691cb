import type { Sink } from '../../protocol/iterable-reader.js';
import { afterTick, type Timer, unref } from '../../protocol/scheduler.js';
import type { Source } from '../flow/source.js';
import { SourceReader } from '../flow/source-reader.js';
import { positionOf } from '../record.js';
import type { Sending } from './reply-writer.js';
import type { Route, RunningCall } from './route.js';

/** What a sink needs of its call. */
export interface ResultTarget extends RunningCall {
  readonly route: Route;
  send(value: unknown, how: Sending): void;
  fail(error: unknown, isPushed: boolean): void;
}

/** Takes the values of a handler that gave a source. What becomes of them depends on the interaction. */
export abstract class ResultSink implements Sink<unknown> {
  readonly reader: SourceReader;
  private readonly wasPushed: boolean;

  /** Throws if the source can't be opened. */
  constructor(
    source: Source<unknown>,
    protected readonly call: ResultTarget,
  ) {
    this.reader = new SourceReader(source, this, call, call.scopes.capture(), !call.chain);
    this.wasPushed = !this.reader.isPulled;
  }

  get ready(): boolean {
    return this.call.ready;
  }

  next(value: unknown): void {
    const { call } = this;
    const position = positionOf(value);
    if (position !== undefined) return call.cursors?.onPosition(position);
    if (this.wasPushed && this.reader.isPulled) call.route.checkNestedItem?.(value, call);
    this.onValue(value);
  }

  complete(): void {
    this.call.send(undefined, 'last');
  }

  error(error: unknown): void {
    this.call.fail(error, !this.reader.isPulled);
  }

  /** The call is over. */
  stop(): void {
    this.call.awaitCleanup(this.reader.stop());
  }

  protected get isPulled(): boolean {
    return this.reader.isPulled || this.call.chain?.isPulled === true;
  }

  protected abstract onValue(value: unknown): void;
}

/** For a stream or a channel. */
export class EveryValue extends ResultSink {
  protected onValue(value: unknown): void {
    this.call.send(value, value === undefined && !this.isPulled ? 'pushed' : 'pulled');
  }
}

/** For an event, which has nobody to send values to. */
export class NoValue extends ResultSink {
  protected onValue(): void {
    const { call } = this;
    // A handler that serves streams may never run out of items.
    if (call.route.kind !== 'message' || !this.isPulled) return;
    if (call.chain && !this.reader.isPulled) call.chain.finish();
    else call.send(undefined, 'last');
  }
}

/** How long a reply waits for its interceptors to complete, so that one that fails to commit can still say so. */
const HOLD_MS = 1000;
/** How long they may go on after that. Some never complete. */
const LINGER_MS = 10_000;

/** For request-response. The first value is the reply, and the chain that it came through is left to complete. */
export class FirstValue extends ResultSink {
  private state: 'waiting' | 'holding' | 'lingering' | 'closed' = 'waiting';
  private value: unknown;
  private timer: Timer | undefined;
  private release: (() => void) | undefined;

  override get ready(): boolean {
    return this.state === 'waiting' && this.call.ready;
  }

  override complete(): void {
    if (this.state === 'waiting') super.complete();
    else this.close();
  }

  override error(error: unknown): void {
    if (this.state === 'lingering') {
      this.call.onLateError(error);
      return this.close();
    }
    this.state = 'closed';
    super.error(error);
  }

  override stop(): void {
    if (this.state === 'lingering') return;
    this.state = 'closed';
    clearTimeout(this.timer);
    super.stop();
  }

  protected onValue(value: unknown): void {
    if (this.state !== 'waiting') return this.close();
    const { chain } = this.call;
    this.state = 'holding';
    this.value = value;
    if (this.reader.isPulled) return this.close();
    chain?.finish();
    if (!chain?.isIntercepted) this.reply();
    // Nearly every chain completes within this tick, and needs no timer.
    afterTick(() => {
      if (this.state === 'lingering') return this.close();
      if (this.state !== 'holding') return;
      this.timer = setTimeout(() => {
        this.timer = unref(setTimeout(() => this.close(), LINGER_MS));
        this.reply();
      }, HOLD_MS);
    });
  }

  private reply(): void {
    this.state = 'lingering';
    this.release = this.call.hold();
    this.call.send(this.value, 'last');
  }

  private close(): void {
    const { state } = this;
    if (state === 'closed') return;
    this.state = 'closed';
    if (state === 'holding') this.call.send(this.value, 'last');
    this.stop();
    this.release?.();
  }
}
