/** Until an item's size is known, a reader that may hold items back asks for no more than the default limits can hold. */
const TRIAL_ITEMS = 2;
const USUAL_ITEMS = 32;
const MAX_ITEMS = 1024;
/** The default window holds about this much, so that large items are asked for a few at a time. */
const WINDOW_BYTES = 4 * 1024 * 1024;

/** Decides how many items of a stream to ask for, and when. */
export class CreditWindow {
  /** How many items may be asked for and unread. */
  size: number;
  private unread: number;
  private largestBytes = 1;
  /** Whether the reader has had to wait since the last refill. Only then is a larger window of use. */
  private wasStarved = false;
  /** Every reader waits for the first item, so that says nothing. */
  private hasRefilled = false;

  /** @param prefetch Fixes the size. */
  constructor(private prefetch: number | undefined) {
    this.unread = this.size = prefetch ?? TRIAL_ITEMS;
  }

  /** For a reader that holds nothing back, before the first credit has gone out. */
  skipTrial(asksForAll: boolean): void {
    if (asksForAll) this.prefetch ??= Infinity;
    this.unread = this.size = this.prefetch ?? USUAL_ITEMS;
  }

  /** @param isCredited False for the item that opens a channel, which needs no credit. */
  onArrival(bytes: number, isCredited: boolean): void {
    if (!isCredited) this.unread++;
    if (bytes > this.largestBytes) this.largestBytes = bytes;
  }

  /**
   * Counts an item as read, and gives the number of further ones to ask for.
   * @param wasAwaited Whether the reader was waiting for it.
   */
  onRead(wasAwaited: boolean): number {
    if (this.size === Infinity) return 0;
    this.wasStarved ||= wasAwaited && this.hasRefilled;
    if (this.prefetch === undefined) {
      this.size = Math.min(Math.max(this.size, USUAL_ITEMS), Math.ceil(WINDOW_BYTES / this.largestBytes));
    }
    // A peer that ignores credit must not earn more by it.
    if (this.unread > 0) this.unread--;
    if (this.unread > this.size / 2) return 0;
    if (this.wasStarved) this.grow();
    this.wasStarved = false;
    this.hasRefilled = true;
    const more = this.size - this.unread;
    this.unread = this.size;
    return more;
  }

  private grow(): void {
    const larger = this.size * 2;
    if (this.prefetch === undefined && larger <= MAX_ITEMS && larger * this.largestBytes <= WINDOW_BYTES) {
      this.size = larger;
    }
  }
}
