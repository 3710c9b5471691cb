import type { StartListener } from '../cursors.js';
import type { Reader, Reading } from '../flow/inbound.js';
import type { Caller } from './caller.js';
import type { InterceptedCall } from './interceptor.js';
import type { OnwardCalls } from './onward-calls.js';
import type { AttemptListener, StreamAttempt } from './stream-attempt.js';

/** The resubscription that a stream's attempts are made for. */
export interface AttemptFollower extends AttemptListener {
  /** @param isReadDirectly Whether no interceptor stands between the attempt and the follower. */
  onAttempt(attempt: StreamAttempt, isReadDirectly: boolean): void;
}

/** Where a call is on its way from the caller, through the interceptors, to a connection. */
export interface Hop {
  readonly caller: Caller;
  /** The index of the interceptor that comes next. */
  readonly level: number;
  /** What the replies are read as. Positions come among them if there is a `follower`. */
  readonly reading: Reading;
  /** When the call's `timeoutMs` began to run, by `performance.now()`. */
  readonly startedAt: number;
  /** The calls of the interceptor or resubscription that has passed this call on. */
  readonly group?: OnwardCalls | undefined;
  readonly follower?: AttemptFollower | undefined;
  /** Whether an interceptor reads the replies, instead of returning them as they are. */
  readonly isIntercepted?: boolean;
  /** Hears where the stream starts, for a handler that relays it. */
  readonly announce?: StartListener | undefined;
}

/** Takes a call one hop further, and gives its replies. It never throws. */
export type OpenCall = (call: InterceptedCall, hop: Hop) => Reader<unknown>;
