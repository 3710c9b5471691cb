import { nextTurn, type Timer } from './scheduler.js';

const STEPS = 5;

/**
 * A timeout for something that a peer has to do. It does not blame the peer for a stall of this process.
 *
 * After a stall, an ordinary timer fires before the sockets are read, and before a handshake can take its next step.
 * This one counts the time in steps, so a stall of any length uses up one step at most. After the last step, it lets
 * the event loop read what has arrived.
 */
export class PeerTimeout {
  /** Absent once it has been stopped. */
  private timer: Timer | undefined;
  private readonly stepMs: number;

  constructor(
    private leftMs: number,
    private readonly onTimeout: () => void,
  ) {
    this.stepMs = Math.ceil(leftMs / STEPS);
    this.startStep();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private startStep(): void {
    const waitMs = Math.min(this.stepMs, this.leftMs);
    this.leftMs -= waitMs;
    this.timer = setTimeout(() => {
      if (this.leftMs > 0) this.startStep();
      else nextTurn(() => this.timer !== undefined && this.onTimeout());
    }, waitMs);
  }
}
