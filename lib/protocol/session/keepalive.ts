import { ByteWriter } from '../../frames/byte-writer.js';
import { NO_BYTES, readUint63 } from '../../frames/bytes.js';
import { Flag, FrameType, type KeepAliveFrame } from '../../frames/frame.js';
import type { OutputQueue } from '../link/output-queue.js';
import { PeerTimeout } from '../peer-timeout.js';
import { nextTurn, type Timer } from '../scheduler.js';
import { Delivery } from './delivery.js';

/** A client can't make a server tick faster than this. */
const MIN_PERIOD_MS = 20;
const PROBE_MS = 2000;
/** Says that the sender has paused reading. RSocket leaves this bit undefined, and tells receivers to ignore it. */
const PAUSED_FLAG = 0x001;
/** An acknowledgement is asked for at least this often, to keep the resume buffer small. */
const ACKNOWLEDGE_BYTES = 512 * 1024;

/**
 * Sends and answers KEEPALIVE, ahead of all that waits for the link, and notices silence.
 *
 * It also trims the resume buffer. The position in a peer's KEEPALIVE can't be trusted: some send zero, and some send
 * ours back. So each of our KEEPALIVEs carries our own position as its data, and the echo proves that all before it
 * has arrived.
 */
export class KeepAlive {
  readonly delivery: Delivery = new Delivery();
  wasAnswered = false;
  /** From the peer's notice that it has paused reading until its next echo. */
  isPeerPaused = false;
  private pendingProbe: { timeout: PeerTimeout; onSurvived: () => void } | undefined;
  private timer: Timer | undefined;
  private askedAt = 0;

  constructor(
    private readonly output: OutputQueue,
    private readonly intervalMs: number,
    readonly lifetimeMs: number,
  ) {
    output.keepAlive = this;
  }

  /** Whether the peer would answer `ping`, and this end would hear it. */
  get canProbe(): boolean {
    const { link, isReading, peer } = this.output;
    return link !== undefined && isReading && (this.wasAnswered || peer.isOurs);
  }

  /** Events that may not have arrived. */
  get unconfirmed(): number {
    return this.output.eventsWritten - Math.max(this.delivery.confirmed, this.output.eventsProven);
  }

  get isProbing(): boolean {
    return this.pendingProbe !== undefined;
  }

  get hasUnconfirmedFrames(): boolean {
    return this.output.framesSent !== this.delivery.confirmedFrames;
  }

  /** Whether an event has gone out since the latest KEEPALIVE. */
  get hasUncovered(): boolean {
    this.output.seal();
    return this.output.eventsSent > this.delivery.covered;
  }

  start(onSilence: () => void): void {
    this.stop();
    this.delivery.onNewLink();
    const periodMs = Math.max(MIN_PERIOD_MS, Math.min(this.intervalMs, this.lifetimeMs / 2));
    // Ticks are counted instead of time, so that a stall of this process is not blamed on the peer.
    let silentMs = 0;
    let waitMs = periodMs;
    const tick = (): void => {
      const link = this.output.link!;
      silentMs = link.heard ? 0 : silentMs + waitMs;
      link.heard = false;
      if (silentMs >= this.lifetimeMs) {
        const { timer } = this;
        // What has arrived during a stall is read only after the timers have run.
        return nextTurn(() => this.timer === timer && (link.heard ? tick() : onSilence()));
      }
      // The last wait ends with the lifetime.
      waitMs = Math.max(MIN_PERIOD_MS, Math.min(periodMs, this.lifetimeMs - silentMs));
      this.timer = setTimeout(tick, waitMs);
      // The peer chooses the period and the lifetime, so it could let these pile up behind what it does not read.
      if (silentMs === 0 || !link.blocked) this.ping();
    };
    this.timer = setTimeout(tick, waitMs);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.pendingProbe?.timeout.stop();
    this.timer = this.pendingProbe = undefined;
    this.isPeerPaused = false;
  }

  /** @param isPaused Whether to tell the peer that this end has paused reading. */
  ping(isPaused = false): void {
    const { output } = this;
    const buffer = output.resumeBuffer;
    output.seal();
    this.delivery.onAsked(output.eventsSent, output.framesSent, output.window?.onAsked());
    if (buffer) this.askedAt = buffer.sent;
    this.send(
      Flag.RESPOND | (isPaused ? PAUSED_FLAG : 0),
      buffer ? new ByteWriter(8).uint64(buffer.sent).view() : NO_BYTES,
    );
  }

  /** Asks for an echo, and cuts the link if nothing at all arrives in time. Does nothing while a probe is pending. */
  probe(onSurvived: () => void): void {
    if (this.pendingProbe) return;
    const link = this.output.link!;
    const { reads } = link;
    const timeout = new PeerTimeout(PROBE_MS, () => {
      if (link.reads === reads) link.onClose(new Error(`The peer did not answer in ${PROBE_MS} ms.`));
      else this.passProbe();
    });
    this.pendingProbe = { timeout, onSurvived };
    this.ping();
  }

  /** Asks for an acknowledgement if enough has been sent since the last time, or producers are waiting for one. */
  pingIfDue(): void {
    const buffer = this.output.resumeBuffer;
    if (!buffer || !this.timer || buffer.sent === this.askedAt) return;
    const enough = Math.min(ACKNOWLEDGE_BYTES, buffer.capacity / 4);
    const stuck = buffer.bytes >= buffer.capacity && buffer.firstAvailable >= this.askedAt;
    if (stuck || buffer.sent - this.askedAt >= enough) this.ping();
  }

  onFrame({ flags, data }: KeepAliveFrame): void {
    if (flags & Flag.RESPOND) {
      this.send(0, data);
      if (flags & PAUSED_FLAG) this.onPeerPaused();
      return;
    }
    this.wasAnswered = true;
    this.isPeerPaused = false;
    // A peer that drops the data can't acknowledge exactly. Its answer is taken for the latest question.
    this.output.resumeBuffer?.acknowledge(data.length === 8 ? readUint63(data, 0) : this.askedAt);
    this.delivery.onAnswered();
    this.output.flushSoon();
    this.passProbe();
  }

  private onPeerPaused(): void {
    // The echo of this will show that the peer reads again.
    if (!this.isPeerPaused) this.ping();
    this.isPeerPaused = true;
  }

  private passProbe(): void {
    const probe = this.pendingProbe;
    this.pendingProbe = undefined;
    probe?.timeout.stop();
    probe?.onSurvived();
  }

  private send(flags: number, data: Uint8Array): void {
    const position = this.output.resumeBuffer?.received ?? 0;
    this.output.writeFirst({ type: FrameType.KEEPALIVE, flags, streamId: 0, position, data });
  }
}
