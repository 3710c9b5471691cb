import { ErrorCode, failure, hasBrand, hide, type RSocketError } from '../protocol/errors.js';
import type { TransportInfo } from '../protocol/link/transport.js';
import type { MemoryBudget, Relief } from '../protocol/memory/budget.js';
import type { Scope } from '../protocol/scope.js';
import type { ConnectionEvent } from '../protocol/session/events.js';
import type { Interaction } from '../protocol/stream/listener.js';
import type { Address } from '../transport/address.js';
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
  /** What a responder received, or what a requester was given to send. */
  readonly metadata?: MetadataValues | undefined;
  /** Where a client's call goes. With several servers, it is known only once the call has a connection. */
  readonly server?: Address | undefined;
  /** The headers of the WebSocket on which a server got the call. */
  readonly headers?: TransportInfo['headers'];
}

export interface CallObserver {
  /** Entries that replace a requester's own of those names, where the connection's metadata is composite. */
  readonly metadata?: MetadataValues | undefined;
  /** Runs the application's code for this call in the call's own async context, and must do so at once. */
  run(task: () => void): void;
  /** Called once. A call that its requester gave up ends with a `cancellation`. */
  end(error: RSocketError | undefined): void;
}

/** @internal */
export type TopicEvent = 'published' | 'publish-failed' | 'reader-opened' | 'reader-closed' | 'gap';

/** The `telemetry` option, as `openTelemetry()` of `nestjs-rsocket/otel` makes it. Its members are the library's own. */
export interface Telemetry {
  readonly [Symbol.toStringTag]: 'RSocketTelemetry';
  /** @internal Called in the caller's async context. */
  onCall(call: ObservedCall): CallObserver;
  /** @internal `'closed'` is reported only for a connection that was `'established'`. */
  onConnection(event: ConnectionEvent, role: 'client' | 'server'): void;
  /** @internal A client or a server has been made that counts against this budget. */
  onBudget?(budget: MemoryBudget): void;
  /** @internal Something has given way to `limits.maxMemoryBytes`. */
  onRelief?(relief: Relief): void;
  /** @internal */
  onTopic?(event: TopicEvent): void;
}

const CANCELLATION = Symbol.for('nestjs-rsocket.cancellation');

/** A requester has given up its call. CANCELED alone doesn't say so: a limit or a shutdown has that code too. */
export function cancellation(message: string, cause?: unknown): RSocketError {
  return hide(failure(ErrorCode.CANCELED, message, cause), CANCELLATION, true);
}

export function isCancellation(error: RSocketError): boolean {
  return hasBrand(error, CANCELLATION);
}

/** A call's scope, with the context of its span inside. */
export function observedScope(scope: Scope, observer: CallObserver | undefined): Scope {
  return observer ? { run: (task) => scope.run(() => observer.run(task)) } : scope;
}
