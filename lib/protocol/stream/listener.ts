import type { Payload } from '../../frames/frame.js';
import type { RSocketError } from '../errors.js';
import type { EventTicket } from '../link/event-ticket.js';

export type Interaction = 'fire-and-forget' | 'request-response' | 'request-stream' | 'request-channel';

/** Hears what happens on a stream. What this side does itself is not reported back. */
export interface StreamListener {
  onNext(payload: Payload): void;
  /** The peer has no more items. A fire-and-forget completes once the link has taken it. */
  onComplete(metadata: Uint8Array | undefined): void;
  /** Both directions are over. */
  onError(error: RSocketError): void;
  /** The peer asks for `n` more items. */
  onRequest(n: number): void;
  /** An item would go out at once. */
  onReady(): void;
  /** The peer wants no more items. If it is the requester, both directions are over. */
  onCancel(): void;
  /** Items that wait for their reader must be dropped. `onError` follows. */
  onEvicted?(error: RSocketError): void;
  /** What it keeps in memory of the data of a request that has to wait, which was encoded to so many bytes. */
  weighData?(encodedBytes: number): number;
  /** A fire-and-forget has to wait. True if the listener goes by the ticket, and needs to hear no more. */
  adoptTicket?(ticket: EventTicket): boolean;
}
