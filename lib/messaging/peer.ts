import { toHex } from '../frames/bytes.js';
import type { Credentials } from '../metadata/authentication.js';
import type { PeerCertificate, TransportInfo } from '../protocol/transport.js';
import type { Gateway } from './requester/call.js';
import { Requester } from './requester/requester.js';
import type { Session } from './session.js';
import type { MetadataValues } from './wire/metadata-names.js';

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

/** 128 unguessable bits. `randomUUID` is missing on pages that are not served over HTTPS. */
export function randomId(): string {
  return toHex(crypto.getRandomValues(new Uint8Array(16)));
}

/** The other end of one connection, and the way to call it. It stays the same across resumption. */
export class RSocketPeer<Data extends object = Record<string, unknown>> extends Requester {
  /** For the application: what a connect handler learned, for instance. */
  readonly data: Partial<Data> = {};
  readonly #session: Session;
  #id: string | undefined;
  #closed: Promise<Error> | undefined;

  /** @internal */
  constructor(session: Session) {
    super(session.endpoint, undefined);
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
    return this.#session.connection.availability;
  }

  /** Resolves with the cause when the connection has ended for good. Never rejects. */
  get closed(): Promise<Error> {
    const { connection, endpoint } = this.#session;
    return (this.#closed ??= connection.whenClosed().then(endpoint.toUserError));
  }

  /** Ends the connection. Calls that are still open after `gracePeriodMs` fail. */
  async close(gracePeriodMs = 0): Promise<void> {
    void this.#session.connection.shutdown.drain(gracePeriodMs);
    await this.closed;
  }

  /** @internal */
  protected gateway(): Gateway {
    return this.#session;
  }
}
