import type { Connection } from '../protocol/connection.js';
import type { Endpoint } from './endpoint.js';
import { type PeerSetup, RSocketPeer } from './peer.js';
import type { Gateway, Sendable } from './requester/call.js';
import type { Wire } from './wire/wire.js';

/** A connection as the messaging layer has it. It is also the gateway for calls to that one peer. */
export class Session implements Gateway {
  private knownPeer: RSocketPeer | undefined;

  constructor(
    readonly endpoint: Endpoint,
    readonly connection: Connection,
    readonly wire: Wire,
    readonly setup: PeerSetup,
  ) {
    const { telemetry } = endpoint;
    if (!telemetry) return;
    connection.observe((event) => {
      if (connection.isEstablished || event !== 'closed') telemetry.onConnection(event, connection.role);
    });
  }

  get peer(): RSocketPeer {
    return (this.knownPeer ??= new RSocketPeer(this));
  }

  /** The other end has turned out to be this library. */
  markNative(): void {
    this.wire.isNative = true;
    this.connection.shutdown.peerWaits = true;
  }

  dispatch(call: Sendable): void {
    call.attach(this);
  }

  withdraw(): void {
    // Nothing waits here: the connection itself holds a call that waits for a lease.
  }

  retry(): boolean {
    return false;
  }
}
