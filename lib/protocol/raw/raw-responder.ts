import type { Payload, PayloadInit } from '../../frames/frame.js';
import { isAbort } from '../abort-listeners.js';
import type { Connection } from '../connection.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { holdRequest } from '../memory/call-memory.js';
import { costOf } from '../memory/send-buffer.js';
import type { Responder } from '../stream/request-admission.js';
import type { Task } from '../stream/running-tasks.js';
import { checkPayload, RawStream, type RSocketStream, type StreamObserver, toPayload } from './raw-stream.js';
import { isThenable } from '../promises.js';
import type { Scope } from '../scope.js';
import { logUnexpected } from '../settings.js';
import type { Stream } from '../stream/stream.js';

/**
 * Answers requests with raw payloads. An interaction without a method is REJECTED. A thrown `RSocketError` reaches the
 * peer; any other error is logged and masked.
 */
export interface RSocketResponder {
  fireAndForget?(payload: Payload): unknown;
  /** Nothing is an empty response. The signal aborts if the requester cancels. */
  requestResponse?(
    payload: Payload,
    call: { readonly signal: AbortSignal },
  ): PayloadInit | void | Promise<PayloadInit | void>;
  requestStream?(payload: Payload, stream: RSocketStream): StreamObserver | void;
  /** Further items come only once `stream.request` has asked for them. */
  requestChannel?(first: Payload, stream: RSocketStream): StreamObserver | void;
  metadataPush?(metadata: Uint8Array): unknown;
}

/** A request-response that waits for its handler. */
class PendingResponse implements StreamObserver {
  private controller: AbortController | undefined;
  private reason: RSocketError | undefined;

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.reason) this.controller.abort(this.reason);
    return this.controller.signal;
  }

  onError(error: RSocketError): void {
    this.reason = error;
    this.controller?.abort(error);
  }

  onCancel(): void {
    this.onError(failure(ErrorCode.CANCELED, 'The requester cancelled the call.'));
  }
}

/** With a handler's promise and its closures. */
function footprintOf(payload: PayloadInit): number {
  return 1024 + costOf(payload);
}

export class RawResponder implements Responder {
  constructor(
    private readonly connection: Connection,
    private readonly handlers: RSocketResponder,
  ) {}

  onRequest(stream: Stream, frame: Payload, scope: Scope): void {
    const { handlers } = this;
    const { interaction } = stream;
    const payload = toPayload(frame);
    if (interaction === 'fire-and-forget')
      return this.runDetached(interaction, payload, () => handlers.fireAndForget?.(payload));
    const { memory } = this.connection.streams;
    const bytes = footprintOf(payload);
    const full = holdRequest(memory, bytes, false);
    if (full) return stream.sendError(full);
    const raw = new RawStream(stream, scope);
    let pending: PromiseLike<unknown> | undefined;
    const open = interaction === 'request-stream' ? handlers.requestStream : handlers.requestChannel;
    try {
      if (interaction === 'request-response' ? !handlers.requestResponse : !open) {
        return stream.sendError(failure(ErrorCode.REJECTED, `This end does not answer ${interaction}.`));
      }
      if (interaction === 'request-response') return void (pending = this.respond(stream, raw, payload));
      raw.observer = open!.call(handlers, payload, raw) ?? raw.observer;
      // An async handler has no observer to give, but may still fail.
      if (isThenable(raw.observer)) pending = raw.observer.then(undefined, (error) => raw.error(error));
      if (raw.ready) raw.onReady();
      stream.compact();
    } catch (error) {
      raw.error(error);
    } finally {
      // A handler that has returned keeps what it chooses to.
      if (pending) pending.then(() => memory.release(bytes));
      else memory.release(bytes);
    }
  }

  onMetadataPush(metadata: Uint8Array): void {
    this.runDetached('metadata push', { metadata }, () => this.handlers.metadataPush?.(metadata));
  }

  private respond(stream: Stream, raw: RawStream, payload: Payload): PromiseLike<unknown> | undefined {
    const pending = (raw.observer = new PendingResponse());
    const result = this.handlers.requestResponse!(payload, pending);
    const send = (response: PayloadInit | void): void =>
      response === undefined || response === null ? raw.complete() : stream.sending.last(checkPayload(response));
    if (!isThenable(result)) return void send(result);
    // A handler that stops because it was cancelled has done nothing wrong.
    return result.then(send).then(undefined, (error) => (stream.isClosed && isAbort(error)) || raw.error(error));
  }

  /** It counts against the limits until it has finished, and shutdown waits for it. */
  private runDetached(what: string, payload: PayloadInit, handler: () => unknown): void {
    const { connection } = this;
    const { settings, memory } = connection.streams;
    const report = (error: unknown): void => logUnexpected(settings.logger, `A ${what} failed`, error);
    try {
      const result = handler();
      if (!isThenable(result)) return;
      const task: Task = { taskIndex: -1, onDisconnect: () => undefined, abandon: () => undefined };
      const bytes = footprintOf(payload);
      holdRequest(memory, bytes, true);
      connection.streams.tasks.add(task);
      void result.then(undefined, report).then(() => {
        memory.release(bytes);
        connection.streams.tasks.delete(task);
      });
    } catch (error) {
      report(error);
    }
  }
}
