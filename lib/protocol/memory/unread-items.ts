import type { Limits } from '../settings.js';
import type { MemoryAccount } from './account.js';
import type { Holder } from './budget.js';

/** What a connection has received and the application has not read yet, and what more it has asked for. */
export class UnreadItems {
  /** As `maxBufferedBytes` counts them. */
  bytes = 0;
  /** The streams that hold a notable part of them. */
  readonly holders = new Set<Holder>();
  private promised = 0;

  constructor(
    private readonly limits: Required<Limits>,
    private readonly memory: MemoryAccount,
  ) {}

  get isOverLimit(): boolean {
    return this.bytes > this.limits.maxBufferedBytes;
  }

  /**
   * How much a stream may ask for ahead of its reader. All streams together get half of either limit, and each a part
   * of what the others have left, so stalled readers can't use it up.
   * @param own What it has been promised so far.
   */
  allowance(own: number): number {
    const { budget } = this.memory;
    const left = Math.min(this.limits.maxBufferedBytes / 2 - this.promised, budget.limit / 2 - budget.promised) + own;
    return Math.max(0, left / 8);
  }

  /** @param bytes Negative to take a promise back. */
  promise(bytes: number): void {
    this.promised += bytes;
    this.memory.budget.promised += bytes;
  }

  largestHolder(): Holder | undefined {
    let largest: Holder | undefined;
    for (const holder of this.holders) if (holder.heldBytes > (largest?.heldBytes ?? 0)) largest = holder;
    return largest;
  }
}
