import { isBytes } from '../../frames/bytes.js';
import type { PayloadInit } from '../../frames/frame.js';
import { utf8Length } from '../../frames/utf8.js';
import { Queue } from '../queue.js';
import { nextTurn } from '../scheduler.js';
import { ITEM_OVERHEAD_BYTES, type Limits, nameLimit } from '../settings.js';
import { BULK, CALL, type MemoryAccount } from './account.js';
import type { Holder } from './budget.js';

/** What happens to items that are produced faster than they can be sent, once their buffer is full. */
export type OverflowPolicy = 'error' | 'drop-oldest' | 'drop-newest' | 'latest';

export interface BufferOptions {
  /** `'latest'` keeps the newest item alone. Default: `'error'`, which fails the stream. */
  overflow?: OverflowPolicy;
  /** This stream's own bound, below the connection's. Default: none, or 0 with `'latest'`. */
  bufferBytes?: number;
}

interface Item extends PayloadInit {
  /** What it takes in memory. */
  readonly footprint: number;
}

/** What all the send buffers of a connection hold together, under `maxBufferedBytes`. */
export class SendBuffers {
  bytes = 0;
  readonly all = new Set<SendBuffer>();

  constructor(
    readonly limits: Required<Limits>,
    readonly memory: MemoryAccount,
  ) {}

  largest(): SendBuffer {
    let largest: SendBuffer | undefined;
    for (const buffer of this.all) {
      if (buffer.bytes * 2 > this.bytes) return buffer;
      if (!largest || buffer.bytes > largest.bytes) largest = buffer;
    }
    return largest!;
  }
}

/** The items of one stream that wait for credit or for room on the link. */
export class SendBuffer implements Holder {
  readonly relief = 'items-to-send';
  /** As `maxBufferedBytes` counts them. */
  bytes = 0;
  heldBytes = 0;
  private readonly items = new Queue<Item>();
  private readonly policy: OverflowPolicy;
  private readonly maxBytes: number;
  /** What was pushed since the event loop last turned, dropped items included. */
  private turnBytes = 0;
  private hasFailed = false;

  /** @param onOverflow Must clear this buffer. It is given the reason. */
  constructor(
    private readonly pool: SendBuffers,
    options: BufferOptions | undefined,
    private readonly onOverflow: (reason: string) => void,
  ) {
    this.policy = options?.overflow ?? 'error';
    this.maxBytes = options?.bufferBytes ?? (this.policy === 'latest' ? 0 : Infinity);
  }

  get size(): number {
    return this.items.size;
  }

  peek(): PayloadInit | undefined {
    return this.items.peek();
  }

  push({ data, metadata }: PayloadInit): void {
    const footprint = footprintOf(data) + (metadata ? footprintOf(metadata) : 0);
    const cost = costOf({ data, metadata });
    if (!this.admits(cost) || !this.findMemory(footprint)) return;
    if (this.size === 0) this.pool.all.add(this);
    // A producer may reuse its array as soon as it has handed it over.
    const copy = isBytes(data) ? new Uint8Array(data) : data;
    this.items.push({ data: copy, metadata: metadata && new Uint8Array(metadata), footprint });
    this.bytes += cost;
    this.pool.bytes += cost;
    this.pool.memory.add(footprint);
    this.pool.memory.review(this, (this.heldBytes += footprint));
  }

  shift(): PayloadInit {
    return this.forget(this.items.shift()!);
  }

  clear(): void {
    this.items.clear();
    this.release(this.bytes, this.heldBytes);
  }

  /** Drops half at once, since finding the largest holder takes time. */
  giveWay(limit: string): void {
    const goal = this.heldBytes / 2;
    while (this.heldBytes > goal) this.shed(limit);
  }

  /** Applies the limits of the stream and of its connection. */
  private admits(cost: number): boolean {
    const { pool } = this;
    const limit = pool.limits.maxBufferedBytes;
    if (this.policy !== 'error' && this.isEndless(cost, limit)) return false;
    while (this.size > 0 && this.bytes + cost > this.maxBytes) {
      if (this.policy === 'drop-newest') return false;
      this.shed(`bufferBytes (${this.maxBytes})`);
    }
    // The stream that holds the most pays, not the one that happens to come last.
    while (!this.hasFailed && pool.bytes > 0 && pool.bytes + cost > limit) {
      const largest = pool.largest();
      if (largest === this && this.policy === 'drop-newest') return false;
      largest.shed(nameLimit(pool.limits, 'maxBufferedBytes'));
    }
    return !this.hasFailed;
  }

  /** A policy that drops items would let a synchronous source run for ever. */
  private isEndless(cost: number, limit: number): boolean {
    if (this.turnBytes === 0) nextTurn(() => (this.turnBytes = 0));
    const isOver = this.turnBytes > limit;
    this.turnBytes += cost;
    if (isOver) this.fail(`Items that were given at once are over ${nameLimit(this.pool.limits, 'maxBufferedBytes')}.`);
    return isOver;
  }

  private findMemory(footprint: number): boolean {
    const { memory } = this.pool;
    if (memory.makeRoom(footprint, this.size > 0 ? BULK : CALL) || this.hasFailed) return !this.hasFailed;
    memory.onRelief(this.relief);
    // The new item takes the place of older ones, or is dropped itself.
    const goal = this.heldBytes - footprint;
    if (this.policy === 'error') this.shed(memory.budget.name);
    if (this.policy === 'drop-newest' || this.size === 0) return false;
    while (this.size > 0 && this.heldBytes > goal) this.shed(memory.budget.name);
    return true;
  }

  /** Makes room as the policy says. */
  private shed(limit: string): void {
    if (this.policy === 'error') this.fail(`Items that wait to be sent are over ${limit}.`);
    else if (this.policy === 'latest') this.clear();
    else this.forget(this.policy === 'drop-oldest' ? this.items.shift()! : this.items.pop()!);
  }

  private fail(reason: string): void {
    this.hasFailed = true;
    this.clear();
    this.onOverflow(reason);
  }

  private forget(item: Item): Item {
    this.release(costOf(item), item.footprint);
    return item;
  }

  private release(cost: number, footprint: number): void {
    const { pool } = this;
    this.bytes -= cost;
    pool.bytes -= cost;
    pool.memory.release(footprint);
    pool.memory.review(this, (this.heldBytes -= footprint));
    if (this.size === 0) pool.all.delete(this);
  }
}

/** A payload as `maxBufferedBytes` counts it. Text is counted by its length. */
export function costOf({ data, metadata }: PayloadInit): number {
  return ITEM_OVERHEAD_BYTES + (data?.length ?? 0) + (metadata?.length ?? 0);
}

/** A typed array's own objects take about 200 bytes. Text takes two bytes a character unless it is plain. */
function footprintOf(data: Uint8Array | string = ''): number {
  if (typeof data !== 'string') return 256 + data.length;
  return 96 + data.length * (data.length > 256 && utf8Length(data) === data.length ? 1 : 2);
}
