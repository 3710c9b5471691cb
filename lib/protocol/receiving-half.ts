import { Flag, FrameType, MAX_UINT31, type PayloadFrame } from '../frames/frame.js';
import { ErrorCode, failure } from './errors.js';
import { nameLimit } from './settings.js';
import type { Stream } from './stream.js';

/** The direction of a stream in which this side receives items: demand, and the items that wait for their reader. */
export class ReceivingHalf {
  /** Items asked for and not received. Negative when the peer has sent more than that. */
  demand = 0;
  private heldBytes = 0;

  constructor(
    private readonly stream: Stream,
    public isOpen: boolean,
  ) {}

  request(n: number): void {
    if (!this.isOpen || this.demand === Infinity) return;
    const unbounded = this.demand + n >= MAX_UINT31;
    this.demand = unbounded ? Infinity : this.demand + n;
    const { id: streamId, connection } = this.stream;
    if (streamId === 0) return;
    connection.output.writeFrame({
      type: FrameType.REQUEST_N,
      flags: 0,
      streamId,
      requestN: unbounded ? MAX_UINT31 : n,
    });
  }

  onPayload(frame: PayloadFrame): void {
    const { stream } = this;
    const complete = (frame.flags & Flag.COMPLETE) !== 0;
    // Python sends an empty item with neither flag.
    const hasItem = (frame.flags & Flag.NEXT) !== 0 || !complete;
    const isLast = complete || stream.interaction === 'request-response';
    // Closing comes first, so that a reader who stops at this item does not cancel a finished stream.
    if (isLast) {
      this.isOpen = false;
      stream.closeIfDone();
    }
    if (hasItem) {
      this.demand--;
      stream.listener.onNext(frame);
    }
    if (isLast) stream.listener.onComplete(hasItem ? undefined : frame.metadata);
  }

  /**
   * Counts an item that waits for its reader. Over the connection's limit, reading pauses: the item was asked for.
   * Only a peer that ignores credit loses its stream.
   */
  hold(bytes: number): void {
    const { stream } = this;
    if (stream.isClosed) return;
    const { intake, settings } = stream.connection;
    this.heldBytes += bytes;
    if (intake.hold(bytes) || this.demand >= 0) return;
    const limit = nameLimit(settings.limits, 'maxBufferedBytes');
    stream.abort(failure(ErrorCode.CANCELED, `Items that were sent without credit are over ${limit}.`));
  }

  release(bytes: number = this.heldBytes): void {
    if (this.heldBytes === 0) return;
    this.heldBytes -= bytes;
    this.stream.connection.intake.release(bytes);
  }
}
