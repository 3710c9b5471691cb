import type { Payload } from '../../frames/frame.js';
import { ErrorCode, isLasting, type RSocketError } from '../../protocol/errors.js';
import { gapError, isMoving } from '../cursors.js';
import type { CallOptions } from '../record.js';
import type { Envelope } from '../wire/envelope.js';
import type { Caller } from './caller.js';
import { type CallKind, OutgoingCall } from './outgoing-call.js';

/** Hears of each item and position as it arrives, and so before the reader does. */
export type CursorListener = (cursor: string | undefined, isItem: boolean) => void;

/** One request for a stream with cursors. It takes the positions out of the replies. */
export class StreamAttempt extends OutgoingCall {
  /** Why it has failed, if that was not the doing of the application at either end. */
  setback: 'rejected' | 'cut' | undefined;
  onSent: (() => void) | undefined;
  /** The cursor that the first reply has to repeat. */
  private unconfirmed: string | undefined;

  constructor(
    caller: Caller,
    kind: CallKind,
    pattern: string,
    data: unknown,
    options: CallOptions,
    private readonly onCursor: CursorListener,
  ) {
    super(caller, kind, pattern, data, options);
    this.unconfirmed = options.after || undefined;
  }

  override fail(error: RSocketError): void {
    if (!this.isOver) this.setback = this.setbackOf(error);
    super.fail(error);
  }

  override onComplete(metadata: Uint8Array | undefined): void {
    if (this.unconfirmed === undefined) super.onComplete(metadata);
    else this.failUnconfirmed();
  }

  protected override open(data: unknown, item: CallOptions | undefined): void {
    super.open(data, item);
    if (this.stream) this.onSent?.();
  }

  protected override isItem({ data }: Payload, envelope: Envelope | undefined): boolean {
    const cursor = envelope?.cursor;
    const isItem = cursor === undefined || data.length > 0 || envelope!.mimeType !== undefined;
    if (this.unconfirmed !== undefined && (isItem || cursor !== this.unconfirmed)) {
      this.failUnconfirmed();
      return false;
    }
    this.unconfirmed = undefined;
    this.onCursor(cursor, isItem);
    // A position has used up the credit for an item.
    if (!isItem) this.request(1);
    return isItem;
  }

  private failUnconfirmed(): void {
    this.fail(gapError('the server has not confirmed that'));
  }

  private setbackOf(error: RSocketError): StreamAttempt['setback'] {
    const { errorCode } = error;
    const connection = this.carrier?.connection;
    if (isLasting(error)) return undefined;
    if (!connection && errorCode === ErrorCode.REJECTED) return 'rejected';
    // The codes of connections lie below those of streams.
    if (!connection) return errorCode < ErrorCode.APPLICATION_ERROR ? 'cut' : undefined;
    const isCut =
      error === connection.cause ||
      errorCode === ErrorCode.CONNECTION_ERROR ||
      (errorCode === ErrorCode.CANCELED && connection.isClosing);
    return isCut || isMoving(error) ? 'cut' : undefined;
  }
}
