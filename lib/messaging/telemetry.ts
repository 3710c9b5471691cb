import type { ConnectionEvent } from '../protocol/connection.js';
import type { RSocketError } from '../protocol/errors.js';
import type { Interaction } from '../protocol/stream.js';
import type { MetadataValues } from './wire/metadata-names.js';

/** A call as telemetry sees it. */
export interface ObservedCall {
  readonly side: 'requester' | 'responder';
  /** That of `send()` is settled only once it has a connection. */
  readonly interaction: Interaction;
  /** A responder's matched pattern, if any. A requester's route as it was given, before `params` fill it in. */
  readonly pattern: string | undefined;
  /** What a responder received. */
  readonly metadata?: MetadataValues | undefined;
}

export interface CallObserver {
  /** Entries for a requester to add, where the connection's metadata is composite. */
  readonly metadata?: MetadataValues | undefined;
  /** Runs a responder's handler, and must do so at once. */
  run?(handler: () => void): void;
  /** Called once. A call that its requester gave up ends with the code CANCELED. */
  end(error: RSocketError | undefined): void;
}

/** The `telemetry` option. `nestjs-rsocket/otel` has one for OpenTelemetry. */
export interface Telemetry {
  /** Called in the caller's async context. */
  onCall(call: ObservedCall): CallObserver;
  /** `'closed'` is reported only for a connection that was `'established'`. */
  onConnection(event: ConnectionEvent, role: 'client' | 'server'): void;
}
