import type { RSocketError } from '../../protocol/errors.js';
import { gapError, NO_PLACE } from '../cursors.js';

/** What the cursors of a stream need of its call. */
export interface CursorHost {
  writePosition(cursor: string): void;
  refuse(error: RSocketError): void;
  warnOnce(advice: string): void;
}

/**
 * The cursors of a stream whose requester keeps them. One that has sent a cursor gets it back as the first reply, and
 * only if the handler has taken it: else the stream would start anew without a sign.
 */
export class ReplyCursors {
  /** Whether the handler has asked for the requester's cursor. */
  wasRead = false;
  /** What a topic has failed with, while nothing has been sent since. Filters don't get to change it. */
  failure: RSocketError | undefined;
  private isConfirmed: boolean;
  /** Whether a topic or a relayed stream was opened at the requester's cursor. */
  private wasUsed = false;
  /** Who has given a cursor so far. Once the handler has, where its sources start says nothing any more. */
  private giver: 'nobody' | 'source' | 'handler' = 'nobody';
  /** The cursor of the last item that was sent, or else where a source has started. */
  private latest: string | undefined;

  constructor(
    private readonly after: string | undefined,
    private readonly host: CursorHost,
  ) {
    this.isConfirmed = after === undefined;
  }

  get isLost(): boolean {
    return this.after === NO_PLACE;
  }

  onSourceOpened(after: string | undefined): void {
    this.wasUsed ||= after === this.after;
  }

  /** A topic or a stream that the handler reads has found where it starts. */
  onSourceStarted(cursor: string): void {
    if (this.giver === 'handler') return;
    this.giver = 'source';
    this.latest = cursor;
    this.givePosition(cursor, this.wasUsed || cursor === this.after || this.after === undefined);
  }

  /** A topic's filter has dropped all that follows an item. That moves the cursor only if the item is the last one sent. */
  onSkipped(itemCursor: string, position: string): void {
    if (itemCursor === this.latest && this.isConfirmed && position !== NO_PLACE) this.host.writePosition(position);
  }

  onPosition(cursor: string): void {
    this.giver = 'handler';
    this.givePosition(cursor, this.wasRead);
  }

  /** Before an item or the completion. False if the call has failed instead. */
  admits(cursor: string | undefined, isItem: boolean): boolean {
    this.failure = undefined;
    this.latest = cursor;
    if (cursor !== undefined) this.giver = 'handler';
    else if (isItem && this.giver === 'source')
      this.host.warnOnce('passes items on without cursors. Yield each as new RSocketRecord(value, { cursor }).');
    return this.isConfirmed || this.confirm(this.wasRead);
  }

  private givePosition(cursor: string, isTaken: boolean): void {
    this.failure = undefined;
    const mustConfirm = !this.isConfirmed || (!isTaken && this.giver === 'source');
    if (mustConfirm && (!this.confirm(isTaken) || cursor === this.after)) return;
    this.host.writePosition(cursor);
  }

  private confirm(isTaken: boolean): boolean {
    const { host } = this;
    this.isConfirmed = true;
    if (isTaken) {
      host.writePosition(this.after!);
    } else {
      host.warnOnce(
        'was called with a cursor, and did not go on from it. Pass @Cursor() to its source, and let no interceptor give a value first.',
      );
      host.refuse(gapError('its handler has ignored that'));
    }
    return isTaken;
  }
}
