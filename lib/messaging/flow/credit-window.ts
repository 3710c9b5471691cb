const USUAL_ITEMS = 32;
const MAX_ITEMS = 1024;
/** The default window holds about this much, so that large items are asked for a few at a time. */
const WINDOW_BYTES = 4 * 1024 * 1024;
/** What an item is taken to need before one has come. */
const UNKNOWN_BYTES = 1024 * 1024;

/** The memory of a connection, for the items that one of its streams asks for ahead. */
export interface Reservation {
  /** Sets memory aside for up to so many, in place of what was. Gives the number that fits. */
  reserve(items: number, itemBytes: number): number;
}

/** Decides how many items of a stream to ask for, and when. It grows only as its reader reads, and as far as memory allows. */
export class CreditWindow {
  /** How many items may be asked for and unread. */
  private size: number;
  /** Until it is opened, the first credit counts as given. */
  private unread = 1;
  private largestBytes = 1;
  private largestFootprint = 1;
  /** Whether the reader has had to wait since the last refill. Only then is a larger window of use. */
  private wasStarved = false;
  /** Every reader waits for the first item, so that says nothing. */
  private hasRefilled = false;
  /** Absent for a reader that takes each item as it comes, and so holds none. */
  private reservation: Reservation | undefined;

  /** @param prefetch The size, where memory allows. */
  constructor(private prefetch: number | undefined) {
    this.size = prefetch ?? 2;
  }

  /** For a reader that holds nothing back. */
  makeEager(asksForAll: boolean): void {
    if (asksForAll) this.prefetch ??= Infinity;
    this.size = this.prefetch ?? USUAL_ITEMS;
    this.reservation?.reserve(0, 1);
    this.reservation = undefined;
  }

  /** Gives the first credit. */
  open(reservation: Reservation | undefined): number {
    this.reservation = reservation;
    if (!reservation || this.prefetch !== undefined) return (this.unread = this.size);
    // A second item is asked for blindly only while there is memory to spare, since many streams stay quiet.
    const ahead = reservation.reserve(4, UNKNOWN_BYTES) === 4 ? 1 : 0;
    return (this.unread = 1 + reservation.reserve(ahead, UNKNOWN_BYTES));
  }

  onArrival(bytes: number, footprint: number): void {
    if (bytes > this.largestBytes) this.largestBytes = bytes;
    if (footprint > this.largestFootprint) this.largestFootprint = footprint;
  }

  /** For the item that opens a channel, which needs no credit. */
  onUncredited(): void {
    this.unread++;
  }

  /** The reader waits. An item that is awaited is never held, so one can always be asked for. */
  onAwait(): number {
    return this.unread > 0 ? 0 : ++this.unread;
  }

  /**
   * Counts an item as read, and gives the number of further ones to ask for.
   * @param wasAwaited Whether the reader was waiting for it.
   */
  onRead(wasAwaited: boolean): number {
    if (this.size === Infinity) return 0;
    this.wasStarved ||= wasAwaited && this.hasRefilled;
    if (this.prefetch === undefined) {
      const grown = this.size < USUAL_ITEMS ? this.size + 1 : this.size;
      this.size = Math.min(grown, Math.ceil(WINDOW_BYTES / this.largestBytes));
    }
    // A peer that ignores credit must not earn more by it.
    if (this.unread > 0) this.unread--;
    if (this.unread > this.size / 2) return 0;
    if (this.wasStarved && this.size >= USUAL_ITEMS) this.grow();
    this.wasStarved = false;
    this.hasRefilled = true;
    const more = Math.max(0, (this.reservation?.reserve(this.size, this.largestFootprint) ?? this.size) - this.unread);
    this.unread += more;
    return more;
  }

  private grow(): void {
    const larger = this.size * 2;
    if (this.prefetch === undefined && larger <= MAX_ITEMS && larger * this.largestBytes <= WINDOW_BYTES) {
      this.size = larger;
    }
  }
}
