import { nextTurn } from './scheduler.js';

const SLICE_MS = 10;
/** Reading the clock costs a tenth of a small item. While it stands still, it is read less often, down to this. */
const MAX_STRIDE = 8;

/** Interrupts a producer that never waits for I/O, so that it can't starve the event loop. */
export class TimeSlice {
  private now = Date.now();
  private start = this.now;
  private stride = 1;
  private left = 1;

  /** To be asked after each item. */
  isUsedUp(): boolean {
    if (--this.left > 0) return false;
    const now = Date.now();
    this.left = this.stride = now === this.now ? Math.min(MAX_STRIDE, this.stride * 2) : 1;
    this.now = now;
    // The wall clock is cheaper to read than the monotonic one. If it steps, in either direction, the slice ends.
    return Math.abs(now - this.start) >= SLICE_MS;
  }

  async renew(): Promise<void> {
    await new Promise<void>((resolve) => nextTurn(resolve));
    this.restart();
  }

  restart(): void {
    this.start = Date.now();
  }
}
