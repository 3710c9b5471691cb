import type { MemoryAccount } from '../memory/account.js';

/**
 * Tells, while a peer's requests wait for room, whether this end has stopped making progress for that peer.
 *
 * Progress is a request of that peer that starts or gets credit, or its requests holding less than ever since then. A
 * peer that holds less than it waits for is waiting for others, so for it the turns of the others count too.
 */
export class StallClock {
  private since = performance.now();
  private leastBytes: number;
  private turns: number;

  constructor(private readonly memory: MemoryAccount) {
    this.leastBytes = memory.bytes;
    this.turns = memory.budget.turns;
  }

  /** To be asked again and again. */
  idleMs(neededBytes: number): number {
    const { bytes, budget } = this.memory;
    if (bytes < this.leastBytes || (bytes < neededBytes && budget.turns !== this.turns)) this.since = performance.now();
    this.leastBytes = Math.min(this.leastBytes, bytes);
    this.turns = budget.turns;
    return performance.now() - this.since;
  }
}
