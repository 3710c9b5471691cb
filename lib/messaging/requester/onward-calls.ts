import type { RSocketError } from '../../protocol/errors.js';
import { nextTurn } from '../../protocol/scheduler.js';
import type { OutgoingCall } from './outgoing-call.js';

/** The calls that one run of an interceptor has made through `next`, whether or not its caller can reach them. */
export class OnwardCalls {
  private calls: OutgoingCall[] = [];
  private cause: RSocketError | undefined;

  constructor(private readonly outer: OnwardCalls | undefined) {}

  /** Why no further call may be made. */
  get ending(): RSocketError | undefined {
    return this.cause ?? this.outer?.ending;
  }

  add(call: OutgoingCall): void {
    this.calls = [...this.calls.filter(({ replies }) => !replies.isEnded), call];
    this.outer?.add(call);
  }

  abort(error: RSocketError): void {
    this.cause ??= error;
    for (const call of this.calls.splice(0)) call.abort(error);
  }

  /** Gives the interceptor a moment to see the error, and to answer in its place. A generator ends a turn after that. */
  expire(error: RSocketError, giveUp: () => void): void {
    this.abort(error);
    nextTurn(() => nextTurn(giveUp));
  }
}
