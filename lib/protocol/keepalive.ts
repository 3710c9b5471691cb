import { ByteWriter } from '../frames/byte-writer.js';
import { NO_BYTES, readUint63 } from '../frames/bytes.js';
import { Flag, FrameType, type KeepAliveFrame } from '../frames/frame.js';
import { Delivery } from './delivery.js';
import type { Output } from './output.js';
import type { Timer } from './scheduler.js';

/** A client can't make a server tick faster than this. */
const MIN_PERIOD_MS = 20;
/** An acknowledgement is asked for at least this often, to keep the resume buffer small. */
const ACKNOWLEDGE_BYTES = 512 * 1024;

/**
 * Sends and answers KEEPALIVE, and notices silence.
 *
 * It also trims the resume buffer. The position in a peer's KEEPALIVE can't be trusted: some send zero, and some send
 * ours back. So each of our KEEPALIVEs carries our own position as its data, and the echo proves that all before it
 * has arrived.
 */
export class KeepAlive {
  readonly delivery: Delivery = new Delivery();
  wasAnswered = false;
  private timer: Timer | undefined;
  private askedAt = 0;

  constructor(
    private readonly output: Output,
    private readonly intervalMs: number,
    readonly lifetimeMs: number,
  ) {}

  start(onSilence: () => void): void {
    this.stop();
    this.delivery.onNewLink();
    const periodMs = Math.max(MIN_PERIOD_MS, Math.min(this.intervalMs, this.lifetimeMs / 2));
    // Ticks are counted instead of time, so that a stall of this process is not blamed on the peer.
    let silentMs = 0;
    this.timer = setInterval(() => {
      const link = this.output.link!;
      silentMs = link.heard ? 0 : silentMs + periodMs;
      link.heard = false;
      if (silentMs >= this.lifetimeMs) onSilence();
      // The peer chooses the period and the lifetime, so it could let these pile up behind what it does not read.
      else if (silentMs === 0 || !link.blocked) this.ping();
    }, periodMs);
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  ping(isCheckpoint = false): void {
    this.delivery.onAsked(isCheckpoint);
    const buffer = this.output.resumeBuffer;
    if (!buffer) return this.send(Flag.RESPOND, NO_BYTES);
    this.output.seal();
    this.askedAt = buffer.sent;
    this.send(Flag.RESPOND, new ByteWriter(8).uint64(buffer.sent).view());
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
    if (flags & Flag.RESPOND) return this.send(0, data);
    this.wasAnswered = true;
    // A peer that drops the data can't acknowledge exactly. Its answer is taken for the latest question.
    this.output.resumeBuffer?.acknowledge(data.length === 8 ? readUint63(data, 0) : this.askedAt);
    this.delivery.onAnswered();
    this.pingIfDue();
    this.output.wake();
  }

  private send(flags: number, data: Uint8Array): void {
    const position = this.output.resumeBuffer?.received ?? 0;
    this.output.writeFrame({ type: FrameType.KEEPALIVE, flags, streamId: 0, position, data });
  }
}
