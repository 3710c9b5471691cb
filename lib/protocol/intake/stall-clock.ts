import type { MemoryAccount } from '../memory/account.js';

/**
 * Tells, while a peer's requests wait for room, whether this end has stopped making progress for that peer.
 *
 * Progress is a request of that peer that starts, gets credit or ends. A peer that holds less than it waits for is
 * waiting for others, so for it the turns of the others count too.
 */
export class StallClock {
  private idleMs = 0;
  private askedAt = performance.now();
  private bytes: number;
  private turns: number;

  constructor(
    private readonly memory: MemoryAccount,
    private readonly lifetimeMs: number,
  ) {
    this.bytes = memory.bytes;
    this.turns = memory.budget.turns;
  }

  /** To be asked again and again. A stall of this process uses up a fifth of the time at most. */
  hasRunOut(neededBytes: number): boolean {
    const { bytes, budget } = this.memory;
    const now = performance.now();
    const hasMoved = bytes < this.bytes || (bytes < neededBytes && budget.turns !== this.turns);
    this.idleMs = hasMoved ? 0 : this.idleMs + Math.min(now - this.askedAt, this.lifetimeMs / 5);
    [this.askedAt, this.bytes, this.turns] = [now, bytes, budget.turns];
    return this.idleMs >= this.lifetimeMs;
  }
}
