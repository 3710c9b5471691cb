import {
  type Holder,
  type MemoryBudget,
  NOTABLE_BYTES,
  type OversizePermit,
  type Relief,
  REVIEW_MS,
} from './budget.js';

/** How much an account may hold, for one kind of need. */
export interface Share {
  /** So many times what is free. However many accounts take their share, some memory stays free. */
  readonly factor: number;
  /** Whether an eighth of the budget does not count as free, except for accounts that hold almost nothing. */
  readonly keepsReserve: boolean;
}

/** What piles up stops first, then new work, so that the calls under way can finish. */
export const Share = {
  /** Large payloads, buffered items, and events from peers without a window: 58% of the budget for one account. */
  BULK: { factor: 2, keepsReserve: true },
  /** Other requests that can wait: 70%. */
  NEW_WORK: { factor: 4, keepsReserve: true },
  /** What would otherwise fail a call: 80%. */
  CALL: { factor: 4, keepsReserve: false },
} as const satisfies Record<string, Share>;

export interface Need {
  readonly share: Share;
  /** The size of the whole payload, if the bytes are only a part of one. */
  readonly payloadBytes?: number;
  /** An asker that can wait leaves its own connection alone, and every holder that is smaller than its account. */
  readonly canWait?: boolean;
}

export const BULK: Need = { share: Share.BULK };
export const CALL: Need = { share: Share.CALL };

/** For each budget, the accounts that have holders. */
const evictable = new WeakMap<MemoryBudget, Set<MemoryAccount>>();

/**
 * What one connection holds, or one client's waiting calls. Memory is taken by three rules, tried in this order:
 *
 * 1. An account may hold its `Share` of what is free.
 * 2. A payload that does not fit, and is larger than all else in its account, is held outside the budget. That takes
 *    the permit, which one connection has at a time, until the payload is released.
 * 3. The largest holder of an account that holds more than the asker would gives way.
 */
export class MemoryAccount {
  bytes = 0;
  /** The part of `bytes` that the permit covers. */
  private excused = 0;
  private holders: Set<Holder> | undefined;
  private searchedAt = 0;
  /** The first account of the connection. */
  private owner: MemoryAccount = this;
  private readonly permit: OversizePermit;

  constructor(
    readonly budget: MemoryBudget,
    private readonly role: 'client' | 'server',
    readonly onRelief: (relief: Relief) => void,
  ) {
    this.permit = budget.permits[role];
  }

  /** A further account of the same connection, with a share of its own. What piles up there leaves room in this one. */
  newSibling(): MemoryAccount {
    const sibling = new MemoryAccount(this.budget, this.role, this.onRelief);
    sibling.owner = this.owner;
    return sibling;
  }

  /** Counts bytes whether or not there is room. Bytes that only pass to another holder are taken off with a negative number. */
  add(bytes: number): void {
    this.bytes += bytes;
    this.budget.used += bytes;
  }

  release(bytes: number): void {
    this.add(-bytes);
    if (this.excused === 0) return;
    // Small things come and go beside an oversized payload.
    const left = Math.min(this.bytes, this.excused - (bytes < NOTABLE_BYTES ? 0 : bytes));
    this.excuse((left < NOTABLE_BYTES ? 0 : left) - this.excused);
  }

  /** Adds, or with a negative number releases, bytes of a payload that has yet to be decoded. */
  resizeUndecoded(moreBytes: number): void {
    this.budget.undecoded += moreBytes;
    if (moreBytes < 0) this.release(-moreBytes);
    else this.add(moreBytes);
  }

  fits(bytes: number, { factor, keepsReserve }: Share): boolean {
    const { free, limit } = this.budget;
    const own = this.bytes - this.excused + bytes;
    const reserve = keepsReserve && own > 2 * NOTABLE_BYTES ? limit / 8 : 0;
    return own <= factor * (free - bytes - reserve);
  }

  /** Whether so many more bytes may be held. If so, `add` must follow. */
  makeRoom(bytes: number, need: Need): boolean {
    return this.fits(bytes, need.share) || this.findRoom(bytes, bytes, need);
  }

  /** The same for bytes that have been added already. Their own holder may be the one that gives way. */
  keep(bytes: number, need: Need): boolean {
    return this.fits(0, need.share) || this.findRoom(0, bytes, need);
  }

  /**
   * The same for requests that can wait and have yet to start. They count as one payload, of which the permit may cover
   * a part already.
   * @param mostBytes The most that one payload can hold.
   */
  keepAll(bytes: number, share: Share, mostBytes = Infinity): boolean {
    if (this.fits(0, share)) return true;
    return bytes <= mostBytes && this.findRoom(0, bytes - this.excused, { share, payloadBytes: bytes, canWait: true });
  }

  /** For a payload that was added without asking. If it has passed the share, it takes the permit where it can. */
  keepAnyway(bytes: number): void {
    if (bytes >= NOTABLE_BYTES && !this.fits(0, Share.CALL) && this.isPermitOpen(Infinity)) this.excuse(bytes);
  }

  /** Whether the permit is free, or this connection has it for no more than so many bytes. */
  isPermitOpen(mostBytes: number): boolean {
    const { owner, bytes } = this.permit;
    return owner === undefined || (owner === this.owner && bytes <= mostBytes);
  }

  shed(holder: Holder): void {
    this.onRelief(holder.relief);
    holder.giveWay(this.budget.name);
  }

  /** Offers a holder to give way for as long as it holds a notable amount. To be called whenever that amount changes. */
  review(holder: Holder, bytes: number): void {
    if (bytes >= NOTABLE_BYTES) {
      if (!this.holders) evictable.set(this.budget, (evictable.get(this.budget) ?? new Set<MemoryAccount>()).add(this));
      (this.holders ??= new Set()).add(holder);
    } else if (this.holders?.delete(holder) && this.holders.size === 0) {
      this.holders = undefined;
      evictable.get(this.budget)!.delete(this);
    }
  }

  /** @param unadded How many of the bytes have yet to be added. */
  private findRoom(unadded: number, bytes: number, { share, payloadBytes = bytes, canWait = false }: Need): boolean {
    const isLargest = payloadBytes >= NOTABLE_BYTES && this.bytes + unadded - this.excused < 2 * payloadBytes;
    if (isLargest && bytes > 0 && this.isPermitOpen(payloadBytes - bytes)) {
      this.excuse(bytes);
      return true;
    }
    const { budget } = this;
    const now = Math.floor(performance.now() / REVIEW_MS);
    while (now !== this.searchedAt) {
      const before = budget.used;
      this.evictFor(unadded, canWait);
      if (this.fits(unadded, share)) return true;
      if (budget.used >= before) this.searchedAt = now;
    }
    return false;
  }

  private evictFor(bytes: number, canWait: boolean): void {
    let victim: { account: MemoryAccount; holder: Holder } | undefined;
    for (const account of evictable.get(this.budget) ?? []) {
      const isOwn = account.owner === this.owner;
      if (isOwn ? canWait : account.bytes < this.bytes + bytes) continue;
      if (victim && account.bytes <= victim.account.bytes) continue;
      const holder = account.largestHolder(isOwn);
      const leastBytes = canWait ? this.bytes + bytes : isOwn ? bytes : 0;
      if (holder && holder.heldBytes > leastBytes) victim = { account, holder };
    }
    victim?.account.shed(victim.holder);
  }

  /** @param isForItself A connection is not closed to make room for its own calls. */
  private largestHolder(isForItself: boolean): Holder | undefined {
    let largest: Holder | undefined;
    for (const holder of this.holders ?? []) {
      if (isForItself && holder.relief === 'connection-closed') continue;
      if (holder.heldBytes > (largest?.heldBytes ?? 0)) largest = holder;
    }
    return largest;
  }

  /** @param bytes Negative to take some back. */
  private excuse(bytes: number): void {
    const { permit } = this;
    this.excused += bytes;
    permit.bytes += bytes;
    permit.owner = permit.bytes > 0 ? this.owner : undefined;
    if (!permit.owner) this.budget.onPermitReturned();
  }
}
