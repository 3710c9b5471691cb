import { concat } from '../../frames/bytes.js';
import { MAX_FRAME_BYTES } from '../../frames/frame.js';
import { forEachFrame, type FrameSink, type FrameSplitter } from '../../frames/frame-splitter.js';
import { PeerTimeout } from '../peer-timeout.js';
import { Queue } from '../queue.js';
import { afterTick } from '../scheduler.js';
import type { Settings } from '../settings.js';
import type { Transport, TransportReceiver } from './transport.js';

/** Whoever a link works for: first a handshake, then a connection. */
export interface LinkOwner {
  onFrame(bytes: Uint8Array, start: number, end: number): void;
  /** A frame is announced that is longer than the link's `maxFrameBytes`. */
  onOversized?(length: number): void;
  /** So much memory is taken by a large frame that has not all arrived. Zero when it has. */
  onPartialFrame?(bytes: number): void;
  /** The frame that `skipFrame` gave up has passed. */
  onSkipped?(header: Uint8Array, length: number): void;
  /** Some of the backlog has gone out. */
  onLinkDrain?(): void;
  onLinkClose(error: Error | undefined): void;
}

/** Small chunks are joined up to this size, to save system calls. */
const JOIN_BYTES = 64 * 1024;
/** Most that the transport is given at once, so that progress shows on a slow link. */
const SLICE_BYTES = 256 * 1024;
/** How long a peer has to read the last frames and close its side, at least. */
const LINGER_MS = 1000;
/** Nearly every chunk ends in a part of a small frame, which is not worth reporting. */
const PARTIAL_BYTES = 16 * 1024;

/** The life of one transport: frames in, and chunks out in a fixed order. A resumed connection has had several. */
export class TransportLink implements TransportReceiver, FrameSink {
  maxFrameBytes: number = MAX_FRAME_BYTES;
  /** Bytes that the transport has not been given yet. */
  backlog = 0;
  /** Whether the transport has asked for a pause. */
  blocked = false;
  /** Set by every sign of life: a part of a frame, or progress on the backlog. */
  heard = true;
  /** Changes whenever bytes arrive. */
  reads = 0;
  private state: 'open' | 'ending' | 'ended' | 'closed' = 'open';
  private readonly splitter: FrameSplitter | undefined;
  private readonly chunks = new Queue<Uint8Array>();
  /** How much of the first chunk has been written. */
  private offset = 0;
  private writing = false;
  private deferred: Uint8Array[] | undefined;
  private partialBytes = 0;
  private linger: PeerTimeout | undefined;
  private whenClosed: (() => void) | undefined;

  constructor(
    readonly transport: Transport,
    private readonly settings: Pick<Settings, 'tapFrame' | 'budget'>,
    public owner: LinkOwner,
  ) {
    this.splitter = transport.newSplitter?.(this);
    transport.start(this);
  }

  get isOpen(): boolean {
    return this.state === 'open';
  }

  get isByteStream(): boolean {
    return this.splitter !== undefined;
  }

  get takesPartialFrames(): boolean {
    return this.isByteStream && !this.settings.tapFrame;
  }

  /** The start of the frame that is arriving, where the transport shows it. */
  get partialHeader(): Uint8Array | undefined {
    return this.splitter?.header;
  }

  /** Whether `flush` would be done with a chunk of this size that is enqueued now. */
  copiesAtOnce(bytes: number): boolean {
    const isIdle = this.isOpen && !this.blocked && !this.writing && this.chunks.size === 0;
    return isIdle && bytes <= (this.transport.copiesUpTo ?? 0) && !this.settings.tapFrame;
  }

  /** Frees what has arrived of that frame, and drops the rest as it comes. */
  skipFrame(): void {
    this.splitter!.skip();
    this.setPartial(0);
  }

  enqueue(chunk: Uint8Array): void {
    if (this.state !== 'open') return;
    const tap = this.settings.tapFrame;
    if (tap) forEachFrame(chunk, (frame) => tap('sent', frame));
    this.chunks.push(chunk);
    this.backlog += chunk.length;
  }

  flush(): void {
    if (this.writing) return;
    this.writing = true;
    try {
      while (!this.blocked && this.chunks.size > 0) this.blocked = !this.transport.write(this.nextWrite());
    } finally {
      this.writing = false;
    }
    if (this.state === 'ending' && this.chunks.size === 0) {
      this.state = 'ended';
      this.transport.end();
    }
  }

  /** Sends the backlog and closes. Input is read and dropped meanwhile, or a reset could overtake the last frames. */
  end(whenClosed?: () => void, lingerMs = 0): void {
    if (this.state === 'closed') return whenClosed?.();
    if (this.state !== 'open') return;
    this.state = 'ending';
    this.whenClosed = whenClosed;
    this.setPartial(0);
    this.linger = new PeerTimeout(Math.max(LINGER_MS, lingerMs), () => this.onClose());
    this.transport.setPaused?.(false);
    this.flush();
  }

  onData(bytes: Uint8Array): void {
    if (this.state !== 'open') return;
    this.onHeard();
    if (this.writing || this.deferred) return this.defer(bytes);
    if (this.splitter) {
      this.splitter.push(bytes);
      this.setPartial(this.splitter.heldBytes);
    } else if (this.admits(bytes.length)) {
      this.onFrame(bytes, 0, bytes.length);
    }
  }

  onProgress(partialBytes: number): void {
    this.onHeard();
    this.setPartial(partialBytes);
  }

  get spareBytes(): number {
    return Math.floor(this.settings.budget.free / 16);
  }

  admits(length: number): boolean {
    if (this.state === 'open' && length > this.maxFrameBytes) this.owner.onOversized?.(length);
    return this.state === 'open';
  }

  onFrame(bytes: Uint8Array, start: number, end: number): void {
    if (this.partialBytes > 0) this.setPartial(0);
    this.settings.tapFrame?.('received', bytes.subarray(start, end));
    this.owner.onFrame(bytes, start, end);
  }

  onSkipped(header: Uint8Array, length: number): void {
    this.owner.onSkipped?.(header, length);
  }

  onDrain(): void {
    if (!this.blocked) return;
    this.blocked = false;
    this.heard = true;
    this.flush();
    if (this.state === 'open') this.owner.onLinkDrain?.();
  }

  /** Also the way to cut a link at once. The owner is told unless it has called `end`. */
  onClose(error?: Error): void {
    const state = this.state;
    if (state === 'closed') return;
    this.state = 'closed';
    this.setPartial(0);
    this.linger?.stop();
    this.chunks.clear();
    this.backlog = 0;
    this.transport.destroy();
    if (state === 'open') this.owner.onLinkClose(error);
    else this.whenClosed?.();
  }

  private onHeard(): void {
    this.heard = true;
    this.reads = (this.reads + 1) & 0xfffffff;
  }

  private setPartial(held: number): void {
    const bytes = held < PARTIAL_BYTES || this.state !== 'open' ? 0 : held;
    if (bytes !== this.partialBytes) this.owner.onPartialFrame?.((this.partialBytes = bytes));
  }

  /** An in-process Duplex can answer inside `write`, when the connection is in the middle of something. */
  private defer(bytes: Uint8Array): void {
    if (this.deferred?.push(bytes)) return;
    const deferred = (this.deferred = [bytes]);
    afterTick(() => {
      this.deferred = undefined;
      for (const chunk of deferred) this.onData(chunk);
    });
  }

  private nextWrite(): Uint8Array {
    const first = this.chunks.peek()!;
    if (first.length > SLICE_BYTES && this.isByteStream) {
      const slice = first.subarray(this.offset, (this.offset += SLICE_BYTES));
      if (this.offset >= first.length) this.shift();
      return slice;
    }
    this.shift();
    if (this.chunks.size === 0) return first;
    const parts = [first];
    for (let size = first.length; (size += this.chunks.peek()?.length ?? Infinity) <= JOIN_BYTES;) {
      parts.push(this.shift());
    }
    return concat(parts);
  }

  private shift(): Uint8Array {
    const chunk = this.chunks.shift()!;
    this.backlog -= chunk.length;
    this.offset = 0;
    return chunk;
  }
}
