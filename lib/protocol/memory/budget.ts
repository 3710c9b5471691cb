import { afterTick, unref } from '../scheduler.js';

/** What gave way, as telemetry names it. */
export type Relief =
  | 'call-rejected'
  | 'reply-failed'
  | 'events-paused'
  | 'items-to-send'
  | 'items-to-read'
  | 'unfinished-payload'
  | 'resume-buffer'
  | 'connection-closed';

/** Something that holds memory and can let go of it. */
export interface Holder {
  readonly relief: Relief;
  /** What it could free now. */
  readonly heldBytes: number;
  /** Frees some of it. It is given the name of the limit. */
  giveWay(limit: string): void;
}

/** A holder or a payload of less is not worth the bookkeeping. It still gives way when it is the one that grows. */
export const NOTABLE_BYTES = 32 * 1024;
/** Decoded, a payload takes up to so many times its size, as `[{},{},…]` does. */
export const WORST_GROWTH = 22;
/** How often connections that wait for memory look again, and a search for a holder that found none is repeated. */
export const REVIEW_MS = 10;

/** The right to hold one payload outside the budget. `MemoryAccount` takes and returns it. */
export interface OversizePermit {
  /** The connection that has it. */
  owner: object | undefined;
  bytes: number;
}

const budgets = new Map<number, MemoryBudget>();

/** Ends with the same limit share a budget, so by default the whole process does. */
export function budgetOf(limit: number, heapBytes?: number): MemoryBudget {
  if (!budgets.has(limit)) budgets.set(limit, new MemoryBudget(limit, heapBytes));
  return budgets.get(limit)!;
}

/**
 * `limits.maxMemoryBytes`: what all accounts hold together, and the line of connections that wait for some of it.
 * `MemoryAccount` has the rules for taking memory.
 */
export class MemoryBudget {
  readonly name: string;
  used = 0;
  /** The part of `used` that is for payloads which have yet to be decoded. Those bytes lie outside the heap. */
  undecoded = 0;
  /** What caches take, which outlive every call. */
  cached = 0;
  /** What items will take that have been asked for. They are kept within the limit by asking for fewer. */
  promised = 0;
  /** What peers may send in requests beyond the least that every window allows. It is kept to a sixteenth of the limit. */
  spareCredit = 0;
  /** Counts the times that a connection in the line has been served. */
  turns = 0;
  /** A gateway holds a payload both as a server and as a client, so each role has a permit. */
  readonly permits: Record<'client' | 'server', OversizePermit> = {
    client: { owner: undefined, bytes: 0 },
    server: { owner: undefined, bytes: 0 },
  };
  private readonly line = new Set<() => void>();
  private isPolling = false;

  constructor(
    readonly limit: number,
    readonly heapBytes: number = Infinity,
  ) {
    this.name = `limits.maxMemoryBytes (${limit})`;
  }

  get free(): number {
    return this.limit - this.used - this.cached + this.permits.client.bytes + this.permits.server.bytes;
  }

  /** Calls `review` again and again until `stopWaiting`, since nothing tells a connection that others have freed memory. */
  wait(review: () => void): void {
    this.line.add(review);
    if (this.isPolling) return;
    this.isPolling = true;
    unref(setTimeout(() => this.poll(), REVIEW_MS));
  }

  stopWaiting(review: () => void): void {
    this.line.delete(review);
  }

  /** The line gets a permit that has come back before its last owner can take it again. */
  onPermitReturned(): void {
    if (this.line.size > 0) afterTick(() => this.reviewLine());
  }

  private poll(): void {
    this.isPolling = false;
    this.reviewLine();
  }

  private reviewLine(): void {
    for (const review of [...this.line]) review();
  }
}
