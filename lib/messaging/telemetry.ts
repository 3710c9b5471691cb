import type { ConnectionEvent } from '../protocol/connection.js';
import type { RSocketError } from '../protocol/errors.js';
import type { Interaction, StreamListener } from '../protocol/stream.js';
import type { MetadataValues } from './wire/metadata-names.js';

/** A call as telemetry sees it. */
export interface ObservedCall {
  readonly side: 'requester' | 'responder';
  /** That of `send()` is settled only once it has a connection. */
  readonly interaction: Interaction;
  /** A responder's matched pattern, if any. A requester's route as it was given, before `params` fill it in. */
  readonly pattern: string | undefined;
  /** Whether a requester gave `params`. Without them, its pattern may be a route with the values already in it. */
  readonly hasParams?: boolean;
  /** What a responder received. */
  readonly metadata?: MetadataValues | undefined;
}

export interface CallObserver {
  /** Entries for a requester to add, where the connection's metadata is composite. */
  readonly metadata?: MetadataValues | undefined;
  /** Runs the application's code for this call in the call's own async context, and must do so at once. */
  run(task: () => void): void;
  /** Called once. A call that its requester gave up ends with the code CANCELED. */
  end(error: RSocketError | undefined): void;
}

/** The `telemetry` option, as `openTelemetry()` of `nestjs-rsocket/otel` makes it. Its members are the library's own. */
export interface Telemetry {
  readonly [Symbol.toStringTag]: 'RSocketTelemetry';
  /** @internal Called in the caller's async context. */
  onCall(call: ObservedCall): CallObserver;
  /** @internal `'closed'` is reported only for a connection that was `'established'`. */
  onConnection(event: ConnectionEvent, role: 'client' | 'server'): void;
}

/**
 * Frames arrive in the async context of their socket, which is that of whichever call opened it. This puts what they
 * cause, such as an Observable's operators or a generator's `finally` block, into the context of their own call.
 */
export function observed(listener: StreamListener, observer: CallObserver): StreamListener {
  return {
    onNext: (...args) => observer.run(() => listener.onNext(...args)),
    onComplete: (...args) => observer.run(() => listener.onComplete(...args)),
    onError: (...args) => observer.run(() => listener.onError(...args)),
    onRequest: (...args) => observer.run(() => listener.onRequest(...args)),
    onReady: () => observer.run(() => listener.onReady()),
    onCancel: () => observer.run(() => listener.onCancel()),
  };
}
