import { MAX_FRAME_BYTES, type PayloadFrame } from '../../frames/frame.js';
import type { ConnectionState } from '../connection-state.js';
import { type MemoryAccount, Share } from '../memory/account.js';
import type { Holder } from '../memory/budget.js';
import type { ResumeBuffer } from '../memory/resume-buffer.js';
import { PeerTimeout } from '../peer-timeout.js';
import { FlightWindow } from './flight-window.js';
import { type Charge, type Cutting, Lanes, type OrderKey, type ReassemblyRoom, type Turn } from './lanes.js';
import { type Chunk, CHUNK_OVERHEAD_BYTES, SmallFrames } from './small-frames.js';
import type { TransportLink } from './transport-link.js';

/** Those to one route; those whose routes have the same first segment; or all. */
export const RequestOrder = { ROUTE: 0, FIRST_SEGMENT: 1, ALL: 2 } as const;
export type RequestOrder = (typeof RequestOrder)[keyof typeof RequestOrder];

/** What a peer is known to cope with. */
export interface PeerTraits {
  /** It is this library: it lets streams finish after CONNECTION_CLOSE, and forgets a payload that is cut short. */
  readonly isOurs: boolean;
  /** Stated by peers that take fragments by default. */
  readonly room?: ReassemblyRoom | undefined;
  /** Whether it says how many requests it has room for. Unknown for a peer that is only presumed to be this library. */
  readonly hasWindow: boolean | undefined;
  /** Which requests must not overtake each other. */
  readonly order: RequestOrder;
}

/** The connection, which is made after its output and hears from it. */
export interface OutputObserver extends ConnectionState {
  onFlushed(): void;
}

/** Nothing else bounds the answers that a peer can provoke. If both ends stopped early, they would wait for each other. */
export const CONTROL_BYTES = { server: 1024 * 1024, client: 16 * 1024 * 1024 };

const ANY_PEER: PeerTraits = { isOurs: false, hasWindow: false, order: RequestOrder.ROUTE };
const ANY_ROOM: ReassemblyRoom = { totalBytes: Infinity, extraBytes: 256 * 1024 };
/** Spring's WebSocket endpoint takes no more than 65,536 bytes at once by default. */
const MESSAGE_FRAME_BYTES = 65_000;
/** Small frames get this much between two turns of large ones. */
const SMALL_TURN_BYTES = 64 * 1024;
/** Streams of large items get so many lanes, or more while those hold less than so much. */
const ITEM_LANES = 4;
const ITEM_LANE_BYTES = 1024 * 1024;
/** A peer that has taken nothing for this long may be disconnected if others need the memory. */
export const STUCK_MS = 1000;

/**
 * Decides what the link gets next. It gets no more than it can take, so the order stays open until the last moment:
 * KEEPALIVE and LEASE go first, then small frames and the lanes of large payloads take turns. Resume positions are
 * counted as chunks are handed over.
 */
export abstract class OutputScheduler implements Holder {
  link: TransportLink | undefined;
  peer: PeerTraits = ANY_PEER;
  /** How many events the link has been given. */
  eventsSent = 0;
  /** And how many frames of streams, counted round. */
  framesSent = 0;
  /** For peers that take fragments by default, once there has been a large payload. */
  window: FlightWindow | undefined;
  /** Sends the KEEPALIVEs whose echoes measure the link. */
  keepAlive!: { ping(): void };
  /** No echo is heard while this end does not read. */
  isReading = true;
  /** Gets back the credit of requests that are dropped before they have gone out. */
  credit: { spend(size: Charge['size'], cost: number): void } | undefined;
  protected maxFrameBytes: number = MAX_FRAME_BYTES;
  protected lanes: Lanes | undefined;
  /** Absent while none wait, as are the lanes. */
  private small: SmallFrames | undefined;
  private smallTaken = 0;
  /** What has jumped the queue since the link was last empty. */
  private jumpedBytes = 0;
  /** What the account has been told of the link's own backlog. */
  private linkBytes = 0;
  /** Runs from the latest progress, while output is queued. */
  private stuckTimeout: PeerTimeout | undefined;
  private isStuck = false;
  private state: 'idle' | 'pumping' | 'closed' = 'idle';

  constructor(
    private readonly fragmentBytes: number | undefined,
    readonly resumeBuffer: ResumeBuffer | undefined,
    protected readonly memory: MemoryAccount,
    protected readonly observer: OutputObserver,
  ) {}

  get relief(): 'connection-closed' {
    return 'connection-closed';
  }

  get heldBytes(): number {
    return this.isStuck ? this.queuedBytes : 0;
  }

  /** Whether small frames would go out next, and the resume buffer has room for them. */
  get hasRoom(): boolean {
    const { resumeBuffer } = this;
    return this.link !== undefined && !this.small && (!resumeBuffer || resumeBuffer.bytes < resumeBuffer.capacity);
  }

  /** Whether another large item may be queued. */
  get hasLane(): boolean {
    return !this.lanes || this.lanes.items < ITEM_LANES || this.lanes.itemBytes < ITEM_LANE_BYTES;
  }

  /** All that the transport has not been given. */
  get queuedBytes(): number {
    return this.smallBytes + this.laneBytes + (this.link?.backlog ?? 0);
  }

  get smallBytes(): number {
    return this.small?.bytes ?? 0;
  }

  get laneBytes(): number {
    return this.lanes?.bytes ?? 0;
  }

  get laneEntries(): number {
    return this.lanes?.size ?? 0;
  }

  /** Whether a frame in its turn could overtake a request or an event. */
  get hasQueuedRequests(): boolean {
    return this.lanes !== undefined && this.lanes.requests > 0;
  }

  /** Bytes that were written although there was no room. */
  get backlog(): number {
    const { resumeBuffer } = this;
    return this.queuedBytes + (resumeBuffer ? Math.max(0, resumeBuffer.bytes - resumeBuffer.capacity) : 0);
  }

  /** What waits of frames without a payload, which a peer can provoke without limit. */
  get controlBytes(): number {
    return this.jumpedBytes + (this.small?.controlBytes ?? 0);
  }

  attach(link: TransportLink | undefined): void {
    this.link = link;
    this.window = undefined;
    this.jumpedBytes = 0;
    if (link) this.maxFrameBytes = this.fragmentBytes ?? (link.isByteStream ? MAX_FRAME_BYTES : MESSAGE_FRAME_BYTES);
    this.account(true);
  }

  /** Drops what a stream that has ended has not sent. True if the peer has never heard of that stream. */
  drop(streamId: number): boolean {
    if (!this.lanes) return false;
    const isUnheardOf = this.lanes.drop(streamId, this.peer.isOurs, ({ size, cost }) =>
      this.credit?.spend(size, -cost),
    );
    this.onRoom();
    return isUnheardOf;
  }

  giveWay(limit: string): void {
    this.observer.onOutputStuck(limit);
  }

  /** Hands the link all that waits, whether or not it has room, so that a last frame can follow. */
  releaseAll(): void {
    const { link } = this;
    this.seal();
    if (!link?.isOpen) return;
    while (this.small) this.takeSmall(link);
    // Cutting large payloads for a peer that does not read would only double their memory.
    if (this.heldBytes === 0) while (this.takeTurn(link, Infinity) > 0);
  }

  /** The link gets what is left, and nothing more is taken. */
  close(): void {
    this.releaseAll();
    this.state = 'closed';
    while (this.small) this.takeSmall(undefined);
    this.lanes?.clear();
    this.lanes = undefined;
    this.resumeBuffer?.acknowledge(Infinity);
  }

  abstract seal(): void;

  /** Something has left the queue, outside of a flush or in one that a writer caused. */
  protected abstract onRoom(): void;

  protected addSmall(chunk: Chunk): void {
    const { link } = this;
    if (this.state === 'closed') return;
    if (link && !this.small && !link.blocked && link.backlog < SMALL_TURN_BYTES) this.hand(link, chunk);
    else (this.small ??= new SmallFrames(this.memory)).add(chunk);
  }

  protected addToLane(
    content: PayloadFrame | Chunk,
    kind: 'request' | 'item' | 'other',
    keys: OrderKey[],
    charge?: Charge,
  ): void {
    if (this.state === 'closed') return;
    if (!this.lanes) this.window?.begin();
    (this.lanes ??= new Lanes(this.memory)).add(content, kind, keys, this.smallTaken + (this.small?.size ?? 0), charge);
  }

  protected jumpQueue(frame: Uint8Array): void {
    // What the link can take at once keeps its place, so that an echo proves all that was written before.
    this.seal();
    if (!this.link) return;
    this.link.enqueue(frame);
    this.jumpedBytes += frame.length + CHUNK_OVERHEAD_BYTES;
  }

  protected pump(): void {
    const { link } = this;
    if (this.state !== 'idle') return;
    let hasMoved = false;
    this.state = 'pumping';
    try {
      link?.flush();
      while (link && link === this.link && !link.blocked && link.isOpen && (this.small || this.lanes)) {
        const hadSmall = this.small !== undefined;
        while (this.small && link.backlog < SMALL_TURN_BYTES) this.takeSmall(link);
        if (!this.takePacedTurn(link) && !hadSmall) break;
        hasMoved = true;
        link.flush();
      }
    } finally {
      if (this.state === 'pumping') this.state = 'idle';
    }
    if (!link?.backlog) this.jumpedBytes = 0;
    this.account(hasMoved);
    if (hasMoved) this.onRoom();
  }

  private takeSmall(link: TransportLink | undefined): void {
    const chunk = this.small!.take();
    this.smallTaken++;
    if (this.small!.size === 0) this.small = undefined;
    if (link) this.hand(link, chunk);
  }

  private takePacedTurn(link: TransportLink): boolean {
    if (!this.lanes) return false;
    if (this.peer.room && !this.window) {
      this.window = new FlightWindow();
      // Behind a first fragment, a slow link would look like a long one, which needs more under way.
      this.keepAlive.ping();
    }
    const { window } = this;
    const mustWait = window && !window.isOpen && this.isReading;
    const bytes = mustWait ? 0 : this.takeTurn(link, window?.fragmentBytes ?? Infinity);
    if (window) window.sent += bytes;
    if (window?.needsEcho) this.keepAlive.ping();
    return bytes > 0 || this.lanes === undefined;
  }

  /** Gives the number of bytes that the link got. */
  private takeTurn(link: TransportLink, wishedBytes: number): number {
    const { lanes, maxFrameBytes } = this;
    if (!lanes) return 0;
    const lends = !this.resumeBuffer && link.takesPartialFrames;
    const cutting: Cutting = { maxFrameBytes, wishedBytes, room: this.peer.room ?? ANY_ROOM, lends };
    let turn: Turn | undefined;
    do {
      turn = lanes.next(this.smallTaken, cutting);
      if (turn) this.hand(link, turn);
    } while (turn?.bytes.length === 0);
    if (turn?.lent) link.enqueue(turn.lent);
    if (lanes.size === 0) this.lanes = undefined;
    return turn ? turn.bytes.length + (turn.lent?.length ?? 0) : 0;
  }

  private hand(link: TransportLink, { bytes, frames, events }: Chunk): void {
    this.eventsSent += events;
    this.framesSent = (this.framesSent + frames) & 0xfffffff;
    if (frames > 0) this.resumeBuffer?.add(bytes, frames);
    if (bytes.length > 0) link.enqueue(bytes);
  }

  private restartStuckTimeout(hasQueued: boolean): void {
    this.isStuck = false;
    this.stuckTimeout?.stop();
    this.stuckTimeout = hasQueued ? new PeerTimeout(STUCK_MS, () => (this.isStuck = true)) : undefined;
  }

  private account(hasMoved: boolean): void {
    const { memory, link, resumeBuffer } = this;
    const linkBytes = link ? link.backlog + this.jumpedBytes : 0;
    if (linkBytes > this.linkBytes) memory.add(linkBytes - this.linkBytes);
    else if (linkBytes < this.linkBytes) memory.release(this.linkBytes - linkBytes);
    this.linkBytes = linkBytes;
    const queued = this.queuedBytes;
    if (this.stuckTimeout ? hasMoved || queued === 0 : queued > 0) this.restartStuckTimeout(queued > 0);
    memory.review(this, queued);
    // The resume buffer grows by what was just sent, whether or not there is room.
    if (!resumeBuffer || resumeBuffer.bytes * 2 < memory.bytes || this.state !== 'idle') return;
    if (!memory.keep(0, { share: Share.BULK, canWait: true })) memory.shed(resumeBuffer);
  }
}
