import type { RSocketError } from '../../protocol/errors.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import type { CallOptions } from '../record.js';
import { CallDeadline } from './call-deadline.js';
import { checkParent } from './call-options.js';
import type { Caller, PendingCall } from './caller.js';

/**
 * A call whose data is not ready yet, as behind Nest's async serializer. It has begun all the same: its timeout runs,
 * its signal ends it, and `close()` waits for it.
 */
export class Preparation implements PendingCall {
  readonly startedAt = performance.now();
  private readonly deadline: CallDeadline;
  private isOver = false;

  constructor(
    readonly caller: Caller,
    route: string,
    private readonly onAborted: (error: Error) => void,
  ) {
    this.deadline = new CallDeadline(route, (error) => this.abort(error));
  }

  /** Throws if the options are wrong. */
  watch(interaction: Interaction, options: CallOptions | undefined): void {
    if (options) checkParent(options);
    this.caller.addPending(this);
    this.deadline.start(options, this.caller.waitMsFor(interaction), this.startedAt);
  }

  /** False if the call has been aborted, or has ended before. */
  end(): boolean {
    const wasOver = this.isOver;
    this.isOver = true;
    this.deadline.stop();
    this.caller.deletePending(this);
    return !wasOver;
  }

  abort(error: RSocketError): void {
    if (this.end()) this.onAborted(this.caller.config.toUserError(error));
  }
}
