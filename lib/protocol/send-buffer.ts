import { isBytes } from '../frames/bytes.js';
import type { PayloadInit } from '../frames/frame.js';
import { Queue } from './queue.js';
import { ITEM_OVERHEAD_BYTES, type Limits, nameLimit } from './settings.js';

/** What happens to items that are produced faster than they can be sent, once their buffer is full. */
export type OverflowPolicy = 'error' | 'drop-oldest' | 'drop-newest' | 'latest';

export interface BufferOptions {
  /** `'latest'` keeps the newest item alone. Default: `'error'`, which fails the stream. */
  overflow?: OverflowPolicy;
  /** This stream's own bound, below the connection's. Default: none, or 0 with `'latest'`. */
  bufferBytes?: number;
}

/** What all the send buffers of a connection hold together. */
export class SendBudget {
  bytes = 0;
  readonly buffers = new Set<SendBuffer>();

  constructor(readonly limits: Required<Limits>) {}

  largest(): SendBuffer {
    let largest: SendBuffer | undefined;
    for (const buffer of this.buffers) {
      if (buffer.bytes * 2 > this.bytes) return buffer;
      if (!largest || buffer.bytes > largest.bytes) largest = buffer;
    }
    return largest!;
  }
}

/** The items of one stream that wait for credit or for room on the link. */
export class SendBuffer {
  bytes = 0;
  private readonly items = new Queue<PayloadInit>();
  private readonly policy: OverflowPolicy;
  private readonly maxBytes: number;

  /** @param onOverflow Must clear this buffer. It is given the name of the limit. */
  constructor(
    private readonly budget: SendBudget,
    options: BufferOptions | undefined,
    private readonly onOverflow: (limit: string) => void,
  ) {
    this.policy = options?.overflow ?? 'error';
    this.maxBytes = options?.bufferBytes ?? (this.policy === 'latest' ? 0 : Infinity);
  }

  get size(): number {
    return this.items.size;
  }

  push({ data, metadata }: PayloadInit): void {
    // A producer may reuse its array as soon as it has handed it over.
    const item = { data: isBytes(data) ? new Uint8Array(data) : data, metadata: metadata && new Uint8Array(metadata) };
    const cost = costOf(item);
    const { budget } = this;
    const limit = budget.limits.maxBufferedBytes;
    while (this.size > 0 && this.bytes + cost > this.maxBytes) {
      if (this.policy === 'drop-newest' || !this.shed(`bufferBytes (${this.maxBytes})`)) return;
    }
    // The stream that holds the most pays, not the one that happens to come last.
    while (budget.bytes > 0 && budget.bytes + cost > limit) {
      const largest = budget.largest();
      if (largest === this && this.policy === 'drop-newest') return;
      if (!largest.shed(nameLimit(budget.limits, 'maxBufferedBytes')) && largest === this) return;
    }
    if (this.size === 0) budget.buffers.add(this);
    this.items.push(item);
    this.account(cost);
  }

  shift(): PayloadInit {
    const item = this.items.shift()!;
    this.account(-costOf(item));
    return item;
  }

  clear(): void {
    this.items.clear();
    this.account(-this.bytes);
  }

  /** Makes room as the policy says. False if that was to fail the stream. */
  private shed(limit: string): boolean {
    if (this.policy === 'error') this.onOverflow(limit);
    else if (this.policy === 'latest') this.clear();
    else if (this.policy === 'drop-oldest') this.shift();
    else this.account(-costOf(this.items.pop()!));
    return this.policy !== 'error';
  }

  private account(bytes: number): void {
    this.bytes += bytes;
    this.budget.bytes += bytes;
    if (this.size === 0) this.budget.buffers.delete(this);
  }
}

/** Text is counted by its length, which is close to what it takes in memory. */
export function costOf({ data, metadata }: PayloadInit): number {
  return ITEM_OVERHEAD_BYTES + (data?.length ?? 0) + (metadata?.length ?? 0);
}
