import { MAX_UINT31 } from '../../frames/frame.js';
import { type Timer, unref } from '../scheduler.js';

/** Calls back at a time of the wall clock, however far ahead. It does not keep the process alive. */
export class Expiry {
  private timer: Timer | undefined;

  constructor(private readonly onExpired: () => void) {}

  /** Replaces an earlier time. */
  set(epochMs: number): void {
    const leftMs = Math.max(0, epochMs - Date.now());
    this.stop();
    this.timer = unref(
      setTimeout(leftMs > MAX_UINT31 ? () => this.set(epochMs) : this.onExpired, Math.min(leftMs, MAX_UINT31)),
    );
  }

  stop(): void {
    clearTimeout(this.timer);
  }
}
