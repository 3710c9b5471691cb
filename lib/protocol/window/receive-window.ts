import { Flag, type PayloadFrame } from '../../frames/frame.js';
import type { OutputQueue } from '../link/output-queue.js';
import { type MemoryAccount, type Need, Share } from '../memory/account.js';
import { PeerTimeout } from '../peer-timeout.js';
import type { Limits } from '../settings.js';
import {
  costOfFrame,
  FIRST_CREDIT_BYTES,
  type Positions,
  REQUEST_BYTES,
  WindowFrame,
  windowFrame,
} from './window-frames.js';

/** The most credit of one size that is given before it is needed. It keeps a link with a long round trip busy. */
const MAX_SPARE_BYTES = 16 * 1024 * 1024;
/** Memory that is set aside for a large request is freed if no part of one arrives for this long. It was cancelled. */
const LAPSE_MS = 2000;
/** Keeping a fragment smaller than this takes much more than it has cost. */
const TINY_FRAGMENT_BYTES = 4096;
const FRAGMENT_BYTES = 256;

const FOR_SMALL: Need = { share: Share.NEW_WORK, canWait: true };
const FOR_LARGE: Need = { share: Share.BULK, canWait: true };

/** The receiver's count of the requests of one size. All but `spare` are positions. */
class Credit {
  received = 0;
  /** What the peer has said it needs. */
  needed = 0;
  /** How far this end has planned for. It is behind `limit` only if credit has lapsed. */
  planned: number;
  /** How much credit beyond the need this peer gets. It grows whenever the peer has had to ask. */
  spare = 0;

  /** @param limit What the peer has been told. */
  constructor(public limit: number) {
    this.planned = limit;
  }

  get isShort(): boolean {
    return this.needed > this.limit;
  }

  raiseTo(position: number): void {
    this.planned = Math.max(this.planned, position);
    this.limit = Math.max(this.limit, position);
  }
}

/**
 * Tells a peer how many bytes of new requests this end has room for.
 *
 * Credit for small requests is topped up as they arrive, for as long as there is room. A large request is announced by
 * its sender first, and gets credit once memory has been set aside for it.
 */
export class ReceiveWindow {
  /** What the account holds for large requests that have yet to arrive. */
  reserved = 0;
  private readonly small = new Credit(FIRST_CREDIT_BYTES);
  private readonly large = new Credit(0);
  /** How much more the peer may make this end hold, until the next grant, beyond what its requests cost. */
  private slack: number;
  private mustAnswer = false;
  private lapse: PeerTimeout | undefined;

  constructor(
    private readonly output: OutputQueue,
    private readonly memory: MemoryAccount,
    private readonly limits: Required<Limits>,
  ) {
    this.slack = limits.maxHeldBytes;
  }

  /** Whether the peer has said that requests wait for credit. */
  get isPeerWaiting(): boolean {
    return this.small.isShort || this.large.isShort;
  }

  /** Whether all that has arrived was planned for. Such a peer never makes this end stop reading. */
  get isHonoured(): boolean {
    const { small, large } = this;
    return small.received <= small.planned && large.received <= large.planned && this.slack >= 0;
  }

  /** How many more bytes of large requests are expected. */
  get expectedBytes(): number {
    return this.large.planned - this.large.received;
  }

  /** What the peer waits to send. */
  get neededBytes(): number {
    return Math.max(FIRST_CREDIT_BYTES, this.large.needed - this.large.received);
  }

  /** Counts a request or a fragment of one. Says whether a grant is due, or the peer has overstepped. */
  onFrame(frame: PayloadFrame): boolean {
    const { small, large } = this;
    const cost = costOfFrame(frame);
    const follows = (frame.flags & Flag.FOLLOWS) !== 0;
    if (follows && cost < TINY_FRAGMENT_BYTES) this.slack -= FRAGMENT_BYTES;
    if (!(frame.flags & Flag.LARGE_REQUEST)) {
      small.received += cost;
      return this.isSmallLow || this.slack < 0;
    }
    const used = Math.min(cost, this.reserved);
    large.received += cost;
    this.reserved -= used;
    this.memory.budget.undecoded -= used;
    // A fragment takes the place of its reservation, also under the permit. A whole request is counted anew.
    if (follows) this.memory.add(-used);
    else this.memory.release(used);
    return this.isLargeLow || this.slack < 0;
  }

  /** Counts a frame that has to be held, and that no credit has paid for. */
  onUncredited(bytes: number): void {
    this.slack -= bytes;
  }

  onNeed({ small, large }: Positions): void {
    this.small.needed = small;
    this.large.needed = large;
    this.mustAnswer = true;
    // The peer has had to wait, even if the credit that it needs is on its way already.
    if (small > 0) this.growSpare(this.small, FIRST_CREDIT_BYTES);
    if (large > 0) this.growSpare(this.large, Math.max(0, 16 * (large - this.large.received)));
  }

  /** Frames of stream 0 are not sent again when a session resumes. */
  onNewLink(): void {
    this.mustAnswer = true;
  }

  /**
   * Gives the credit that there is room for, and answers the peer if it has asked. Says whether a need was met.
   * @param isOpen False while requests that have arrived still wait.
   */
  grant(isOpen: boolean): boolean {
    const { small, large } = this;
    const { limit: smallBefore, isShort: wasSmallShort } = small;
    const { limit: largeBefore, isShort: wasLargeShort } = large;
    if (isOpen) {
      this.grantSmall();
      this.grantLarge();
    }
    const hasRisen = small.limit > smallBefore || large.limit > largeBefore;
    if (hasRisen) this.slack = this.limits.maxHeldBytes;
    if (hasRisen || this.mustAnswer) this.send(WindowFrame.GRANT);
    return wasSmallShort !== small.isShort || wasLargeShort !== large.isShort;
  }

  /** Tells the peer to fail the requests that wait. */
  announceStall(): void {
    this.small.needed = this.large.needed = 0;
    this.send(WindowFrame.STALLED);
  }

  close(): void {
    this.lapse?.stop();
    this.freeReservation();
    this.memory.budget.spareCredit -= this.small.spare + this.large.spare;
    this.small.spare = this.large.spare = this.small.needed = this.large.needed = 0;
  }

  private get isSmallLow(): boolean {
    const { planned, received, spare } = this.small;
    return planned - received < (FIRST_CREDIT_BYTES + spare) / 2;
  }

  private get isLargeLow(): boolean {
    return this.expectedBytes - this.reserved < this.large.spare / 2;
  }

  private grantSmall(): void {
    const { small } = this;
    if (!(small.isShort || this.isSmallLow) || !this.memory.keep(0, FOR_SMALL)) return;
    small.raiseTo(small.received + FIRST_CREDIT_BYTES + small.spare);
  }

  private grantLarge(): void {
    const { large, memory } = this;
    if (large.isShort) {
      // A request over the limit needs credit too. It is refused as it arrives.
      const most = this.limits.maxPayloadBytes + REQUEST_BYTES;
      const more = Math.max(0, Math.min(most, large.needed - large.received - this.reserved));
      if (!memory.makeRoom(more, FOR_LARGE)) return;
      memory.resizeUndecoded(more);
      this.reserved += more;
      this.watchReservation();
      large.raiseTo(large.received + this.reserved);
      large.limit = large.needed;
    }
    if (this.isLargeLow && memory.fits(large.spare, Share.BULK))
      large.raiseTo(large.received + this.reserved + large.spare);
  }

  /** Each gets at most a quarter of what the others have left, so idle connections can't use it all up. */
  private growSpare(credit: Credit, leastBytes: number): void {
    const { budget } = this.memory;
    const left = budget.limit / 16 - budget.spareCredit + credit.spare;
    const spare = Math.floor(Math.min(Math.max(leastBytes, 4 * credit.spare), MAX_SPARE_BYTES, left / 4));
    budget.spareCredit += spare - credit.spare;
    credit.spare = spare;
  }

  private watchReservation(): void {
    const { received } = this.large;
    this.lapse?.stop();
    this.lapse = new PeerTimeout(LAPSE_MS, () => {
      if (this.large.received === received && this.output.link) this.freeReservation();
      if (this.reserved > 0) this.watchReservation();
    });
  }

  private freeReservation(): void {
    this.large.planned -= this.reserved;
    this.memory.resizeUndecoded(-this.reserved);
    this.reserved = 0;
  }

  private send(type: number): void {
    this.mustAnswer = false;
    this.output.writeFrame(windowFrame(type, this.small.limit, this.large.limit));
  }
}
