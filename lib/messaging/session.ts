import type { Connection } from '../protocol/connection.js';
import type { PeerTraits } from '../protocol/link/output-scheduler.js';
import type { Address } from '../transport/address.js';
import type { MessagingConfig } from './config.js';
import { type PeerSession, type PeerSetup, RSocketPeer } from './peer.js';
import type { Carrier, Sendable } from './requester/gateway.js';
import type { Wire } from './wire/wire.js';

/** A connection with its SETUP and its way to write values. It is also the gateway for calls to that one peer. */
export class MessagingSession implements Carrier, PeerSession {
  server: Address | undefined;
  private knownPeer: RSocketPeer | undefined;

  constructor(
    readonly config: MessagingConfig,
    readonly connection: Connection,
    readonly wire: Wire,
    readonly setup: PeerSetup,
  ) {
    const { telemetry } = config;
    if (!telemetry) return;
    connection.observe((event) => {
      if (connection.isEstablished || event !== 'closed') telemetry.onConnection(event, connection.role);
    });
  }

  get peer(): RSocketPeer {
    return (this.knownPeer ??= new RSocketPeer(this));
  }

  /** The other end has turned out to be this library. */
  markNative(traits: PeerTraits): void {
    this.wire.isNative = true;
    this.wire.takesDeadlines = traits.room !== undefined && this.wire.isComposite;
    this.connection.setPeerTraits(traits);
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
