import type { Credentials } from '../metadata/authentication.js';
import type { Connection } from '../protocol/connection.js';
import type { PeerCertificate, TransportInfo } from '../protocol/link/transport.js';
import type { MessagingConfig } from './config.js';
import { randomId } from './random-id.js';
import { Caller } from './requester/caller.js';
import type { Gateway } from './requester/gateway.js';
import { CALLER } from './requester/hidden-members.js';
import { Requester } from './requester/requester.js';
import type { MetadataValues } from './wire/metadata-names.js';

/** The present has ten digits in epoch seconds. */
const EPOCH_SECONDS = 1e9;

/** What the client said in SETUP. */
export interface PeerSetup {
  readonly route: string | undefined;
  /** Decoded when it is read, which throws if it can't be. */
  readonly data: unknown;
  readonly metadata: MetadataValues;
  readonly auth: Credentials | undefined;
  readonly dataMimeType: string;
  readonly metadataMimeType: string;
}

/** What a peer needs of its connection. */
export interface PeerSession extends Gateway {
  readonly config: MessagingConfig;
  readonly connection: Connection;
  readonly setup: PeerSetup;
}

/** The other end of one connection, and the way to call it. It stays the same across resumption. */
export class RSocketPeer<Data extends object = Record<string, unknown>> extends Requester {
  /** For the application: what a connect handler learned, for instance. */
  readonly data: Partial<Data> = {};
  readonly #session: PeerSession;
  #caller: Caller | undefined;
  #id: string | undefined;
  #closed: Promise<Error> | undefined;

  /** @internal */
  constructor(session: PeerSession) {
    super();
    this.#session = session;
  }

  /** Made on this side, so a client can't choose it. */
  get id(): string {
    return (this.#id ??= randomId());
  }

  get remoteAddress(): string | undefined {
    return this.#session.connection.info.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.#session.connection.info.remotePort;
  }

  /** The headers of the WebSocket upgrade, with names in lower case. Empty on other transports. */
  get headers(): NonNullable<TransportInfo['headers']> {
    return this.#session.connection.info.headers ?? {};
  }

  /** The peer's TLS certificate, only if it was verified. */
  get certificate(): PeerCertificate | undefined {
    return this.#session.connection.info.certificate;
  }

  get setup(): PeerSetup {
    return this.#session.setup;
  }

  /** The share of the peer's lease that is left, from 0 to 1. Without leases, 1 while calls can be sent. */
  get availability(): number {
    return this.#session.connection.streams.sender.availability;
  }

  /** Resolves with the cause when the connection has ended for good. Never rejects. */
  get closed(): Promise<Error> {
    const { connection, config } = this.#session;
    return (this.#closed ??= connection.whenClosed().then(config.toUserError));
  }

  /**
   * Drains the connection at that time, as shutdown does, and its client sets up afresh. It replaces an earlier
   * time.
   */
  expireAt(epochMs: number): void {
    if (!Number.isFinite(epochMs))
      throw new TypeError('expireAt takes a time in epoch milliseconds, as Date.now() gives.');
    if (epochMs > EPOCH_SECONDS && epochMs < 10 * EPOCH_SECONDS)
      this.#session.config.settings.logger.warnOnce(
        "expireAt was given a time that looks like seconds, so the connection ends now. Multiply a token's exp by 1000.",
      );
    this.#session.connection.shutdown.expireAt(epochMs);
  }

  /** Ends the connection. Calls that are still open after `gracePeriodMs` fail. Events that have arrived run on. */
  async close(gracePeriodMs = 0): Promise<void> {
    this.#session.connection.shutdown.dismiss(gracePeriodMs);
    await this.closed;
  }

  /** @internal */
  get [CALLER](): Caller {
    return (this.#caller ??= new Caller(this.#session.config, () => this.#session));
  }
}
