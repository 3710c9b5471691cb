import { ErrorCode, failure, type RSocketError } from '../../protocol/errors.js';
import { ignore } from '../../protocol/promises.js';
import type { Settings } from '../../protocol/settings.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import type { Address } from '../../transport/address.js';
import type { MessagingConfig } from '../config.js';
import type { Gateway } from './gateway.js';
import type { ClientInterceptor } from './interceptor.js';
import { Retries } from './retries.js';

/** What a client sets for all of its calls. */
export interface ClientDefaults {
  /** The longest wait for a first reply, for calls without a `timeoutMs` of their own. */
  readonly timeoutMs: number | undefined;
  /** The address of a client that has only one. */
  readonly server: Address | undefined;
  readonly interceptors: readonly ClientInterceptor[] | undefined;
  /** Outlives a `close()`, with its budget. */
  readonly retries: Retries;
}

/** A call that may still need a connection, although no connection knows of it. */
export interface PendingCall {
  abort(error: RSocketError): void;
}

const NO_INTERCEPTORS: readonly ClientInterceptor[] = [];

/**
 * Who makes calls: a server to one of its peers, or a client from its first call until `close()`.
 *
 * A call belongs to the Caller with which it began. A client that is closed takes a new Caller at once, so a later call
 * is never caught by an earlier `close()`, and an earlier call never connects again.
 */
export class Caller {
  readonly timeoutMs: number | undefined;
  readonly server: Address | undefined;
  readonly interceptors: readonly ClientInterceptor[];
  /** A server can't get a new connection to its client. */
  readonly canReconnect: boolean;
  isClosing = false;
  private knownRetries: Retries | undefined;
  private pending: Set<PendingCall> | undefined;
  private closingListeners: Set<() => void> | undefined;
  private onIdle: (() => void) | undefined;

  constructor(
    readonly config: MessagingConfig,
    readonly gateway: () => Gateway,
    client?: ClientDefaults,
  ) {
    this.timeoutMs = client?.timeoutMs;
    this.server = client?.server;
    this.interceptors = client?.interceptors ?? NO_INTERCEPTORS;
    this.knownRetries = client?.retries;
    this.canReconnect = client !== undefined;
  }

  get logger(): Settings['logger'] {
    return this.config.settings.logger;
  }

  get retries(): Retries {
    return (this.knownRetries ??= new Retries());
  }

  get hasRetryRules(): boolean {
    return this.knownRetries?.hasRules === true;
  }

  /** An event has no reply, and a channel's responder may have nothing to say before the upload has ended. */
  waitMsFor(interaction: Interaction): number | undefined {
    return interaction === 'request-channel' || interaction === 'fire-and-forget' ? 0 : this.timeoutMs;
  }

  /** Makes `close()` wait until the call is deleted again. */
  addPending(call: PendingCall): void {
    (this.pending ??= new Set()).add(call);
  }

  deletePending(call: PendingCall): void {
    if (this.pending?.delete(call) && this.pending.size === 0) this.onIdle?.();
  }

  /** Calls the listener when closing begins, or now if it has begun. Returns the way to stop listening. */
  whenClosing(listener: () => void): () => void {
    if (this.isClosing) {
      listener();
      return ignore;
    }
    (this.closingListeners ??= new Set()).add(listener);
    return () => this.closingListeners!.delete(listener);
  }

  /** If any calls are pending, gives a promise that resolves when none is. */
  beginClosing(): Promise<void> | undefined {
    this.isClosing = true;
    for (const listener of this.closingListeners ?? []) listener();
    return this.pending?.size ? this.whenIdle() : undefined;
  }

  /** Fails the calls that have outlasted the grace period. */
  abortPending(): void {
    for (const call of this.pending ?? []) call.abort(closedError());
  }

  /** One interceptor may finish just before the next begins. */
  private async whenIdle(): Promise<void> {
    while (this.pending!.size > 0) await new Promise<void>((resolve) => (this.onIdle = resolve));
  }
}

export function closedError(): RSocketError {
  return failure(ErrorCode.CONNECTION_CLOSE, 'The client was closed.');
}
