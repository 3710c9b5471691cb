import { isBytes } from '../../frames/bytes.js';
import type { Payload, PayloadInit } from '../../frames/frame.js';
import { whenAborted } from '../abort-listeners.js';
import type { Connection } from '../connection.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { checkCredit, checkPayload, RawStream, type RSocketStream, type StreamObserver } from './raw-stream.js';
import type { Interaction } from '../stream/listener.js';
import type { TransportInfo } from '../link/transport.js';

function toRequest(payload: PayloadInit): PayloadInit {
  const { data, metadata } = checkPayload(payload);
  return { data, metadata };
}

/** One connection, in either role, with raw payloads and manual credit. */
export class RSocketConnection {
  readonly #connection: Connection;

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** The address, upgrade headers and certificate of the other end. */
  get remote(): TransportInfo {
    return this.#connection.info;
  }

  /** The share of the peer's lease that is left, from 0 to 1. Without leases, 1 while requests can be sent. */
  get availability(): number {
    return this.#connection.streams.sender.availability;
  }

  /** Streams in either direction that have not ended. */
  get openStreams(): number {
    return this.#connection.streams.count;
  }

  /** Resolves with the cause when the connection has ended for good. Never rejects. */
  get closed(): Promise<RSocketError> {
    return this.#connection.whenClosed();
  }

  /** Resolves when the link has taken the request. */
  fireAndForget(payload: PayloadInit): Promise<void> {
    return new Promise((onComplete, onError) => this.#open('fire-and-forget', payload, 1, { onComplete, onError }));
  }

  /** Resolves with nothing for an empty response. */
  requestResponse(payload: PayloadInit, { signal }: { signal?: AbortSignal } = {}): Promise<Payload | undefined> {
    const aborted = (): RSocketError => failure(ErrorCode.CANCELED, 'The call was aborted.', signal!.reason);
    return new Promise((resolve, reject) => {
      if (signal?.aborted) return reject(aborted());
      const onAbort = (): void => {
        stopListening?.();
        stream.cancel();
        reject(aborted());
      };
      checkPayload(payload);
      const stopListening = signal && whenAborted(signal, onAbort);
      const stream = this.#open('request-response', payload, 1, {
        onNext: resolve,
        onComplete() {
          stopListening?.();
          resolve(undefined);
        },
        onError(error) {
          stopListening?.();
          reject(error);
        },
      });
    });
  }

  /** @param credit How many items to ask for at first. Infinity asks for all. */
  requestStream(payload: PayloadInit, credit: number, observer: StreamObserver): RSocketStream {
    return this.#open('request-stream', payload, credit, observer);
  }

  /** @param first The first item, which needs no credit. Send the rest on the result. */
  requestChannel(first: PayloadInit, credit: number, observer: StreamObserver): RSocketStream {
    return this.#open('request-channel', first, credit, observer);
  }

  /** Throws an `RSocketError` if the connection is down. */
  pushMetadata(metadata: Uint8Array): void {
    if (!isBytes(metadata)) throw new TypeError('Metadata to push must be a Uint8Array.');
    this.#connection.streams.sender.pushMetadata(metadata);
  }

  /** Takes no new requests, lets open streams finish for up to `gracePeriodMs`, and closes. Default: the option. */
  close(gracePeriodMs: number = this.#connection.settings.gracePeriodMs): Promise<void> {
    return this.#connection.shutdown.drain('end', gracePeriodMs);
  }

  #open(interaction: Interaction, payload: PayloadInit, credit: number, observer: StreamObserver): RSocketStream {
    const stream = this.#connection.streams.newStream(interaction);
    const raw = new RawStream(stream, this.#connection.settings.scopes.capture());
    raw.observer = observer;
    stream.open(toRequest(payload), checkCredit(credit));
    stream.compact();
    return raw;
  }
}
