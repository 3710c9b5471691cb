import type { Connection } from '../../protocol/connection.js';
import type { Waiter } from '../../protocol/waitlist.js';
import type { Address } from '../../transport/address.js';
import type { Wire } from '../wire/wire.js';

/** A connection, and the way that values are written on it. */
export interface Carrier {
  readonly connection: Connection;
  readonly wire: Wire;
  /** What a client dialled for it. */
  readonly server?: Address | undefined;
}

/** Something to send that needs a connection. */
export interface Sendable extends Waiter {
  /** Set on a metadata push, which no lease counts. */
  readonly needsNoLease?: boolean;
  attach(carrier: Carrier): void;
}

/** Finds calls their connection. */
export interface Gateway {
  dispatch(call: Sendable): void;
  /** The call has ended before it got a connection. */
  withdraw(call: Sendable): void;
  /**
   * The call was REJECTED, so it has not run. Says whether it is being sent elsewhere.
   * @param rejectedBy All that have rejected it, the latest last.
   */
  retry(call: Sendable, rejectedBy: readonly Carrier[]): boolean;
}
