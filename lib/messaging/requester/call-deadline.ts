import { MAX_UINT31 } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { whenAborted } from '../../protocol/abort-listeners.js';
import type { RSocketError } from '../../protocol/errors.js';
import { nextTurn, type Timer } from '../../protocol/scheduler.js';
import type { CallOptions } from '../record.js';
import { cancellation } from '../telemetry.js';

/** Timers may fire a little early, and the parent should find its own deadline passed. */
const PARENT_SLACK_MS = 2;

/** Ends a call when its time is up, its signal aborts, or the call that it is made for ends early. */
export class CallDeadline {
  /** When the whole call has to be over, and when its first reply has to be there, by `performance.now()`. */
  endsAt = Infinity;
  repliesBy = Infinity;
  private stopReplyTimer: (() => void) | undefined;
  private readonly stoppers: (() => void)[] = [];

  constructor(
    private readonly route: string,
    private readonly onExpired: (error: RSocketError) => void,
  ) {}

  /** Whether a call needs one. */
  static isNeeded(options: CallOptions | undefined, waitMs: number | undefined): boolean {
    return Boolean((options?.timeoutMs ?? waitMs) || options?.signal || options?.parent);
  }

  /**
   * A reason that is there already ends the call before this returns.
   * @param waitMs The client's wait for a first reply, which the call's own `timeoutMs` replaces.
   * @param startedAt When the timeout began to run, by `performance.now()`.
   */
  start({ timeoutMs, signal, parent }: CallOptions = {}, waitMs = 0, startedAt = performance.now()): void {
    // It may be the text of an environment variable.
    const ownMs = Number(timeoutMs ?? waitMs);
    const ownEnd = ownMs > 0 && ownMs <= MAX_UINT31 ? startedAt + ownMs : Infinity;
    const parentsEnd = performance.now() + (parent?.getDeadline() ?? Infinity) - Date.now();
    const tookTooLong = `took longer than timeoutMs (${ownMs})`;
    this.repliesBy = Math.min(ownEnd, parentsEnd);
    this.endsAt = timeoutMs === undefined ? parentsEnd : this.repliesBy;
    const explain = (end: number): string => (end === ownEnd ? tookTooLong : "has passed its parent's deadline");
    const aborted = [signal, parent?.getSignal()].find((each) => each?.aborted);
    if (aborted) return this.onAborted(aborted);
    if (this.repliesBy <= performance.now()) return this.onLate(explain(this.repliesBy));
    if (this.repliesBy < this.endsAt) this.stopReplyTimer = this.setTimer(this.repliesBy, tookTooLong);
    if (this.endsAt < Infinity)
      this.setTimer(this.endsAt, explain(this.endsAt), this.endsAt === ownEnd ? 0 : PARENT_SLACK_MS);
    for (const each of [signal, parent?.getSignal()])
      if (each) this.stoppers.push(whenAborted(each, () => this.onAborted(each)));
  }

  onReply(): void {
    this.stopReplyTimer?.();
  }

  stop(): void {
    for (const stop of this.stoppers.splice(0)) stop();
  }

  /** After a stall of this process, timers fire before sockets are read. A reply that has arrived meanwhile still counts. */
  private setTimer(end: number, what: string, slackMs = 0): () => void {
    let timer: Timer | undefined = setTimeout(
      () => nextTurn(() => timer !== undefined && this.onLate(what)),
      Math.min(MAX_UINT31, Math.ceil(end - performance.now()) + slackMs),
    );
    const stop = (): void => {
      clearTimeout(timer);
      timer = undefined;
    };
    this.stoppers.push(stop);
    return stop;
  }

  private onLate(what: string): void {
    const message = `The call to ${quote(this.route)} ${what}.`;
    this.onExpired(cancellation(message, timeoutError(message)));
  }

  private onAborted({ reason }: AbortSignal): void {
    this.onExpired(cancellation(`The call to ${quote(this.route)} was aborted.`, reason));
  }
}

/** What `AbortSignal.timeout()` gives as its reason. React Native may have no DOMException. */
function timeoutError(message: string): Error {
  const name = 'TimeoutError';
  return typeof DOMException === 'function'
    ? new DOMException(message, name)
    : Object.assign(new Error(message), { name });
}
