import { Flag, FrameType, MAX_UINT31, type PayloadFrame } from '../../frames/frame.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import type { OutputQueue } from '../link/output-queue.js';
import { BULK, CALL, type MemoryAccount, Share } from '../memory/account.js';
import { type Holder, NOTABLE_BYTES } from '../memory/budget.js';
import type { UnreadItems } from '../memory/unread-items.js';
import { nameLimit, type Settings } from '../settings.js';
import type { Interaction } from './listener.js';

/** What receiving needs of the connection. */
export interface ReceivingHost {
  readonly settings: Pick<Settings, 'limits' | 'logger'>;
  readonly output: Pick<OutputQueue, 'writeFrame'>;
  readonly memory: MemoryAccount;
  readonly unread: UnreadItems;
  /** Counts bytes that wait for the application. False if they are over the limit now. */
  holdInput(bytes: number): boolean;
  releaseInput(bytes: number): void;
}

/** And of its stream. */
export interface ReceivingStream {
  readonly host: ReceivingHost;
  readonly id: number;
  readonly interaction: Interaction;
  readonly isClosed: boolean;
  onItem(frame: PayloadFrame | undefined, isLast: boolean, metadata: Uint8Array | undefined): void;
  closeIfDone(): void;
  evict(error: RSocketError): void;
}

/** What a stream has received and not handed on, and what it has asked for ahead of its reader. */
class Backlog implements Holder {
  readonly relief = 'items-to-read';
  /** As `maxBufferedBytes` counts them. */
  bytes = 0;
  heldBytes = 0;
  promised = 0;

  constructor(private readonly stream: ReceivingStream) {}

  giveWay(limit: string): void {
    this.stream.evict(
      failure(ErrorCode.CANCELED, `Items that wait for their reader are over ${limit}. Lower prefetch.`),
    );
  }
}

/** The direction of a stream in which this side receives items: demand, and the items that wait for their reader. */
export class ReceivingHalf {
  /** Items asked for and not received. Negative when the peer has sent more than that. */
  demand = 0;
  private backlog: Backlog | undefined;

  constructor(
    private readonly stream: ReceivingStream,
    public isOpen: boolean,
  ) {}

  request(n: number): void {
    if (!this.isOpen || this.demand === Infinity) return;
    const unbounded = this.demand + n >= MAX_UINT31;
    this.demand = unbounded ? Infinity : this.demand + n;
    const { id: streamId, host } = this.stream;
    if (streamId === 0) return;
    host.output.writeFrame({ type: FrameType.REQUEST_N, flags: 0, streamId, requestN: unbounded ? MAX_UINT31 : n });
  }

  /** Sets aside memory for up to so many items ahead of the reader, in place of what was. Gives the number that fits. */
  reserve(items: number, itemBytes: number): number {
    if (this.stream.isClosed) return items;
    const { unread } = this.stream.host;
    const backlog = (this.backlog ??= new Backlog(this.stream));
    const fitting = Math.min(items, Math.floor(unread.allowance(backlog.promised) / itemBytes));
    unread.promise(fitting * itemBytes - backlog.promised);
    backlog.promised = fitting * itemBytes;
    return fitting;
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
    if (hasItem) this.demand--;
    stream.onItem(hasItem ? frame : undefined, isLast, hasItem ? undefined : frame.metadata);
  }

  /**
   * Counts an item that waits for its reader. Over the connection's limit, reading pauses: the item was asked for.
   * Only a peer that ignores credit loses its stream there. Over the budget, the largest holder does.
   * @param footprint What it takes in memory, decoded.
   */
  hold(bytes: number, footprint: number): void {
    const { stream } = this;
    if (stream.isClosed) return;
    const { memory, settings } = stream.host;
    const backlog = (this.backlog ??= new Backlog(stream));
    backlog.bytes += bytes;
    memory.add(footprint);
    this.resize(backlog, footprint);
    if (!stream.host.holdInput(bytes) && this.demand < 0) {
      const limit = nameLimit(settings.limits, 'maxBufferedBytes');
      return stream.evict(failure(ErrorCode.CANCELED, `Items that were sent without credit are over ${limit}.`));
    }
    if (memory.fits(0, Share.BULK)) return;
    if (!memory.keep(footprint, this.demand < 0 ? BULK : CALL) && !stream.isClosed) memory.shed(backlog);
  }

  release(bytes: number, footprint: number): void {
    const { backlog } = this;
    if (!backlog?.bytes) return;
    backlog.bytes -= bytes;
    this.stream.host.memory.release(footprint);
    this.resize(backlog, -footprint);
    this.stream.host.releaseInput(bytes);
  }

  /** What is still unread is the application's from here on. */
  close(): void {
    const { backlog } = this;
    this.isOpen = false;
    if (!backlog) return;
    this.release(backlog.bytes, backlog.heldBytes);
    this.stream.host.unread.promise(-backlog.promised);
    this.backlog = undefined;
  }

  private resize(backlog: Backlog, more: number): void {
    const wasNotable = backlog.heldBytes >= NOTABLE_BYTES;
    backlog.heldBytes += more;
    if (wasNotable === backlog.heldBytes >= NOTABLE_BYTES) return;
    const { memory, unread } = this.stream.host;
    memory.review(backlog, backlog.heldBytes);
    if (wasNotable) unread.holders.delete(backlog);
    else unread.holders.add(backlog);
  }
}
