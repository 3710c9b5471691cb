import { unref } from '../scheduler.js';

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

/**
 * How many times the free memory one account may hold. However many accounts take their share, some memory stays free
 * for those that hold little. What piles up stops first, so that calls on the same connection still pass.
 */
export const Share = { BULK: 2, CALL: 4 } as const;
export type Share = (typeof Share)[keyof typeof Share];

/** A holder of less is not worth the bookkeeping. It still gives way when it is the one that grows. */
export const NOTABLE_BYTES = 32 * 1024;
/** Decoded, a payload takes up to so many times its size, as `[{},{},…]` does. */
export const WORST_GROWTH = 22;
/** A search for somebody to give way that has found nobody is not repeated sooner, nor are waiters woken more often. */
const REVIEW_MS = 10;

type Role = 'client' | 'server';

const budgets = new Map<number, MemoryBudget>();

/** Ends with the same limit share a budget, so by default the whole process does. */
export function budgetOf(limit: number): MemoryBudget {
  if (!budgets.has(limit)) budgets.set(limit, new MemoryBudget(limit));
  return budgets.get(limit)!;
}

/** `limits.maxMemoryBytes`: what all accounts hold together, and who gives way. */
export class MemoryBudget {
  readonly name: string;
  used = 0;
  /** The part of `used` that is a lone payload's, beyond the limit. */
  overdrawn = 0;
  /** What caches take, which outlive every call. */
  cached = 0;
  /** What items will take that have been asked for. They are kept within the limit by asking for fewer. */
  promised = 0;
  /** A gateway holds a payload twice, so each role may have a lone one. */
  readonly roles: Record<Role, { used: number; lone?: MemoryAccount | undefined }> = {
    client: { used: 0 },
    server: { used: 0 },
  };
  /** Those that have holders. */
  readonly accounts = new Set<MemoryAccount>();
  /** Connections that have stopped reading for want of memory, with what they hold of unfinished events. */
  private readonly waiting = new Map<() => void, number>();
  private waitingBytes = 0;
  private isReviewDue = false;

  constructor(readonly limit: number) {
    this.name = `limits.maxMemoryBytes (${limit})`;
  }

  get free(): number {
    return this.limit - this.used - this.cached + this.overdrawn;
  }

  /** Whether the others hold little. Unfinished events that wait don't count, or they would wait for each other. */
  isIdleBut(account: MemoryAccount): boolean {
    const { used, lone = account } = this.roles[account.role];
    return lone === account && used - account.bytes - this.waitingBytes < this.limit / 4;
  }

  /** The largest holder of the largest account that has any, among those that hold as much as the asker would. */
  victimFor(asker: MemoryAccount, bytes: number, sparesOwn: boolean): [MemoryAccount, Holder] | undefined {
    let found: [MemoryAccount, Holder] | undefined;
    for (const account of this.accounts) {
      const isOwn = account === asker;
      if (isOwn ? sparesOwn : account.bytes < asker.bytes + bytes) continue;
      if (found && account.bytes <= found[0].bytes) continue;
      const holder = account.largestHolder(isOwn);
      if (holder && (!isOwn || holder.heldBytes > bytes)) found = [account, holder];
    }
    return found;
  }

  wait(review: () => void, unfinishedBytes: number): void {
    this.stopWaiting(review);
    this.waiting.set(review, unfinishedBytes);
    this.waitingBytes += unfinishedBytes;
    this.reviewSoon();
  }

  stopWaiting(review: () => void): void {
    this.waitingBytes -= this.waiting.get(review) ?? 0;
    this.waiting.delete(review);
  }

  private reviewSoon(): void {
    if (this.isReviewDue) return;
    this.isReviewDue = true;
    const timer = setTimeout(() => {
      this.isReviewDue = false;
      for (const review of [...this.waiting.keys()]) review();
      if (this.waiting.size > 0) this.reviewSoon();
    }, REVIEW_MS);
    unref(timer);
  }
}

export interface Need {
  /** Default: that of bulk. */
  readonly share?: Share;
  /** Whether this is the account's only payload of its kind. One such may pass the limit while all else is idle. */
  readonly isLone?: boolean;
  /** Whether the account's own holders are left alone, because the asker can wait. */
  readonly sparesOwn?: boolean;
}

/** What one connection holds, or one client's waiting calls. */
export class MemoryAccount {
  bytes = 0;
  private overdrawn = 0;
  private holders: Set<Holder> | undefined;
  private searchedAt = 0;

  constructor(
    readonly budget: MemoryBudget,
    readonly role: Role,
    readonly onRelief: (relief: Relief) => void,
  ) {}

  /** Counts bytes that are held from now on, whether or not there is room. */
  add(bytes: number): void {
    this.bytes += bytes;
    this.budget.used += bytes;
    this.budget.roles[this.role].used += bytes;
  }

  release(bytes: number): void {
    this.add(-bytes);
    if (this.overdrawn === 0) return;
    // Small things come and go beside a lone payload.
    this.overdraw(Math.min(this.bytes, Math.max(0, this.overdrawn - (bytes < NOTABLE_BYTES ? 0 : bytes))));
  }

  fits(bytes: number, share: Share): boolean {
    const { free, limit } = this.budget;
    const own = this.bytes - this.overdrawn + bytes;
    // What can't give way, such as a stalled handler's events, must leave room for calls however many send it.
    const reserved = share === Share.BULK && own > 2 * NOTABLE_BYTES ? limit / 8 : 0;
    return own <= share * (free - bytes - reserved);
  }

  /** Whether so many more bytes may be held, if need be after larger holders have given way. If so, `add` must follow. */
  makeRoom(bytes: number, need: Need): boolean {
    return this.fits(bytes, need.share ?? Share.BULK) || this.findRoom(bytes, bytes, need);
  }

  /** The same for bytes that have been added already. Their own holder may be the one that gives way. */
  keep(bytes: number, need: Need): boolean {
    return this.findRoom(0, bytes, need);
  }

  /** Counts a payload that had to be taken without room as the lone one, unless there is one. Others keep their room. */
  makeLone(bytes: number): void {
    if (!this.budget.roles[this.role].lone) this.overdraw(bytes);
  }

  /**
   * Whether a payload that has arrived might pass the budget once it is decoded, while another one has passed it already.
   * The heap may not hold both.
   */
  mayBeSecondLone(encodedBytes: number): boolean {
    const { limit, roles } = this.budget;
    const { lone } = roles[this.role];
    if (!lone || encodedBytes * WORST_GROWTH < limit) return false;
    return lone.bytes - (lone === this ? encodedBytes : 0) >= limit / 4;
  }

  shed(holder: Holder): void {
    this.onRelief(holder.relief);
    holder.giveWay(this.budget.name);
  }

  /** Offers a holder to give way for as long as it holds a notable amount. To be called whenever that amount changes. */
  review(holder: Holder, bytes: number): void {
    if (bytes >= NOTABLE_BYTES) {
      if (!this.holders) this.budget.accounts.add(this);
      (this.holders ??= new Set()).add(holder);
    } else if (this.holders?.delete(holder) && this.holders.size === 0) {
      this.holders = undefined;
      this.budget.accounts.delete(this);
    }
  }

  /** @param isForItself A connection is not closed to make room for its own calls. */
  largestHolder(isForItself: boolean): Holder | undefined {
    let largest: Holder | undefined;
    for (const holder of this.holders ?? []) {
      if (isForItself && holder.relief === 'connection-closed') continue;
      if (holder.heldBytes > (largest?.heldBytes ?? 0)) largest = holder;
    }
    return largest;
  }

  private findRoom(more: number, bytes: number, { share = Share.BULK, isLone, sparesOwn = false }: Need): boolean {
    const { budget } = this;
    while (!this.fits(more, share)) {
      if (isLone && budget.isIdleBut(this)) {
        this.overdraw(Math.min(this.bytes + more, this.overdrawn + bytes));
        return true;
      }
      const now = Math.floor(performance.now() / REVIEW_MS);
      const [account, holder] = (now !== this.searchedAt && budget.victimFor(this, more, sparesOwn)) || [];
      const before = budget.used;
      if (holder) account!.shed(holder);
      if (budget.used < before) continue;
      this.searchedAt = now;
      return false;
    }
    return true;
  }

  private overdraw(bytes: number): void {
    this.budget.overdrawn += bytes - this.overdrawn;
    this.overdrawn = bytes;
    this.budget.roles[this.role].lone = bytes > 0 ? this : undefined;
  }
}

export const BULK: Need = { share: Share.BULK };
export const CALL: Need = { share: Share.CALL };
