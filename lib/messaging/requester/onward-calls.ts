import type { RSocketError } from '../../protocol/errors.js';
import { nextTurn } from '../../protocol/scheduler.js';
import { CallDeadline } from './call-deadline.js';
import type { PendingCall } from './caller.js';
import type { InterceptedCall } from './interceptor.js';

/**
 * The calls that one run of an interceptor, or one resubscription, has under way.
 *
 * Each of those calls obeys the timeout and the signal that it was given. The options of the call that is being served
 * therefore matter only while none is under way: they keep an interceptor from waiting for ever.
 */
export class OnwardCalls implements PendingCall {
  /** Set once the served call has timed out or was aborted. */
  expiry: RSocketError | undefined;
  private readonly underWay = new Set<PendingCall>();
  private cause: RSocketError | undefined;
  private deadline: CallDeadline | undefined;
  private isWatching = false;
  /** Counts the errors since the expiry, each of which the interceptor may answer. */
  private failures = 0;

  /** @param onAborted Must fail the served call, and call `stopWatching`. */
  constructor(
    private readonly outer: OnwardCalls | undefined,
    private readonly onAborted: (error: RSocketError) => void,
  ) {}

  /** Why no further call may be made. */
  get ending(): RSocketError | undefined {
    return this.cause ?? this.outer?.ending;
  }

  add(call: PendingCall): void {
    const { ending } = this;
    if (ending) return call.abort(ending);
    this.underWay.add(call);
    this.outer?.add(call);
  }

  delete(call: PendingCall, hasFailed: boolean): void {
    if (!this.underWay.delete(call)) return;
    if (hasFailed && this.expiry) this.abortUnlessAnswered();
    this.outer?.delete(call, hasFailed);
  }

  /** From now on the served call counts as under way, and its timeout and signal apply. */
  watch(call: InterceptedCall, waitMs: number | undefined, startedAt: number): void {
    this.isWatching = true;
    this.outer?.add(this);
    if (!this.isWatching || !CallDeadline.isNeeded(call, waitMs)) return;
    this.deadline = new CallDeadline(call.route, (error) => {
      this.expiry = error;
      this.abortUnlessAnswered();
    });
    this.deadline.start(call, waitMs, startedAt);
  }

  /** The served call has given its first value. If it has come late, it was an onward call's to wait for. */
  onReply(): void {
    this.deadline?.onReply();
    this.expiry = undefined;
  }

  stopWatching(hasFailed: boolean): void {
    this.isWatching = false;
    this.deadline?.stop();
    this.outer?.delete(this, hasFailed);
  }

  /** Fails the served call and those that are under way, and refuses further ones. */
  abort(error: RSocketError): void {
    if (this.cause) return;
    this.cause = error;
    if (this.isWatching) this.onAborted(error);
    for (const call of [...this.underWay]) call.abort(error);
  }

  /** Gives the interceptor a moment to see the error, and to answer in its place. A generator ends a turn after that. */
  private abortUnlessAnswered(): void {
    const error = this.expiry!;
    const failures = ++this.failures;
    const isUnanswered = (): boolean =>
      this.isWatching && this.expiry === error && this.underWay.size === 0 && this.failures === failures;
    nextTurn(() => nextTurn(() => isUnanswered() && this.abort(error)));
  }
}
