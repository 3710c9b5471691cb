import type { Payload } from '../../frames/frame.js';
import { ErrorCode, isLasting, type RSocketError } from '../../protocol/errors.js';
import { costOf } from '../../protocol/memory/send-buffer.js';
import { type StartListener, gapError, isMoving, POSITION } from '../cursors.js';
import type { CallOptions } from '../record.js';
import type { Envelope } from '../wire/envelope.js';
import { OutgoingCall } from './outgoing-call.js';

/** Follows a stream from one attempt to the next. */
export interface AttemptListener {
  /** The request has been sent, or its first reply has arrived. */
  onProgress(): void;
}

/** One request for a stream with cursors. It checks that the server goes on from the cursor, and finds the positions. */
export class StreamAttempt extends OutgoingCall {
  /** Whether it has failed for a reason that the application meant at neither end, so that asking again may help. */
  mayBeRepeated = false;
  isSent = false;
  firstReply: 'item' | 'position' | undefined;
  /** With a listener, positions are passed on among the items. Without one, they are dropped. */
  listener: AttemptListener | undefined;
  /** Hears where the stream starts. */
  announce: StartListener | undefined;
  /** The cursor that the first reply has to repeat. */
  private unconfirmed = this.options!.after || undefined;

  override fail(error: RSocketError): void {
    if (!this.isOver) this.mayBeRepeated = Boolean(this.options!.resubscribe) && this.isPassing(error);
    super.fail(error);
  }

  override abort(error: RSocketError): void {
    this.mayBeRepeated = false;
    super.abort(error);
  }

  override onComplete(metadata: Uint8Array | undefined): void {
    if (this.unconfirmed === undefined) super.onComplete(metadata);
    else this.failUnconfirmed();
  }

  protected override open(data: unknown, item: CallOptions | undefined): void {
    super.open(data, item);
    this.isSent ||= this.stream !== undefined;
    this.listener?.onProgress();
  }

  protected override isItem(payload: Payload, envelope: Envelope | undefined): boolean {
    const cursor = envelope?.cursor;
    const isItem = cursor === undefined || payload.data.length > 0 || envelope!.mimeType !== undefined;
    if (this.unconfirmed !== undefined && (isItem || cursor !== this.unconfirmed)) {
      this.failUnconfirmed();
      return false;
    }
    this.unconfirmed = undefined;
    if (!this.firstReply) {
      this.firstReply = isItem ? 'item' : 'position';
      this.announce?.(isItem ? undefined : cursor);
      this.listener?.onProgress();
    }
    if (isItem) return true;
    if (this.listener) this.replies.push(POSITION, envelope, costOf(payload));
    // The position has used up the credit for an item.
    else this.request(1);
    return false;
  }

  private failUnconfirmed(): void {
    this.fail(gapError('the server has not confirmed that'));
  }

  private isPassing(error: RSocketError): boolean {
    const { errorCode } = error;
    const connection = this.carrier?.connection;
    if (isLasting(error)) return false;
    // The codes of connections lie below those of streams. A REJECTED call has given its connection up.
    if (!connection) return errorCode < ErrorCode.APPLICATION_ERROR || errorCode === ErrorCode.REJECTED;
    return (
      error === connection.cause ||
      errorCode === ErrorCode.CONNECTION_ERROR ||
      (errorCode === ErrorCode.CANCELED && connection.isClosing) ||
      isMoving(error)
    );
  }
}
