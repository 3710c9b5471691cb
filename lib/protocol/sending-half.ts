import { Flag, FrameType, HEADER_BYTES, LENGTH_BYTES, MAX_UINT31, type PayloadInit } from '../frames/frame.js';
import { ErrorCode, failure, type RSocketError } from './errors.js';
import type { Writer } from './output.js';
import { type BufferOptions, SendBuffer } from './send-buffer.js';
import type { Stream } from './stream.js';

/** The direction of a stream in which this side sends items: credit, buffering, and the terminal signal last. */
export class SendingHalf implements Writer {
  /** Items that the peer has asked for and not been sent. Infinity once it has asked for the maximum. */
  credit = 0;
  options: BufferOptions | undefined;
  private buffer: SendBuffer | undefined;
  /** The terminal signal, while buffered items go first. */
  private ending: (() => void) | undefined;

  constructor(
    private readonly stream: Stream,
    public isOpen: boolean,
  ) {}

  /** Whether an item would go out at once. If not, the listener's `onReady` follows when one would. */
  get ready(): boolean {
    if (!this.isOpen || this.ending || this.credit === 0 || this.hasBacklog) return false;
    const { output } = this.stream.connection;
    if (output.writable) return true;
    output.wait(this);
    return false;
  }

  get hasBacklog(): boolean {
    return this.buffer !== undefined && this.buffer.size > 0;
  }

  next(payload: PayloadInit): void {
    if (!this.isOpen || this.ending) return;
    const { connection } = this.stream;
    if (this.credit > 0 && !this.hasBacklog && connection.output.hasRoom) return this.write(Flag.NEXT, payload);
    this.buffer ??= new SendBuffer(connection.sendBudget, this.options, (limit) => this.overflow(limit));
    this.buffer.push(payload);
    if (!this.isOpen) this.buffer.clear();
    else if (this.credit > 0) connection.output.wait(this);
  }

  /** Sends the last item and completes, in one frame where peers can read that. */
  last(payload: PayloadInit): void {
    if (!this.isOpen || this.ending) return;
    const { connection, interaction } = this.stream;
    const single = interaction === 'request-response';
    // Go and Python lose COMPLETE on the last fragment of a stream's item.
    if (!single && (this.credit === 0 || this.hasBacklog || !connection.output.fits(payload))) {
      this.next(payload);
      return this.complete();
    }
    const full = connection.checkBacklog(ErrorCode.CANCELED);
    if (full) return this.stream.abort(full);
    this.write(Flag.NEXT | Flag.COMPLETE, payload);
    this.finish();
  }

  complete(metadata?: Uint8Array): void {
    if (!this.isOpen || this.ending) return;
    const { connection, id, interaction } = this.stream;
    if (id === 0 || this.hasBacklog) {
      this.ending = () => this.complete(metadata);
      return;
    }
    const withNext = interaction === 'request-response' && connection.settings.emptyResponseAsItem;
    // It is written whether or not there is room, and a peer can provoke one with each request.
    connection.output.controlBytes += LENGTH_BYTES + HEADER_BYTES + (metadata?.length ?? 0);
    connection.output.writePayload(FrameType.PAYLOAD, Flag.COMPLETE | (withNext ? Flag.NEXT : 0), id, 0, { metadata });
    this.finish();
  }

  /** Ends the whole stream with an error, after the items that are buffered. */
  error(error: RSocketError): void {
    if (this.ending) return;
    if (this.hasBacklog) this.ending = () => this.error(error);
    else this.stream.sendError(error);
  }

  /** Runs a task once the completion that was asked for has gone out. */
  whenClosed(task: () => void): void {
    const { ending } = this;
    if (!ending) return task();
    this.ending = () => {
      ending();
      task();
    };
  }

  addCredit(n: number): void {
    // Java takes the maximum, or a sum that reaches it, for unbounded, and then never asks again.
    this.credit = this.credit + n >= MAX_UINT31 ? Infinity : this.credit + n;
  }

  onWritable(): void {
    const { output } = this.stream.connection;
    while (this.hasBacklog) {
      if (this.credit === 0) return;
      if (!output.writable) return output.wait(this);
      this.write(Flag.NEXT, this.buffer!.shift());
    }
    const { ending } = this;
    this.ending = undefined;
    if (ending) ending();
    else if (this.ready) this.stream.listener.onReady();
  }

  /** The responder wants no more items. An error that waited behind them still has to end the stream. */
  abandon(): void {
    const { ending } = this;
    this.ending = undefined;
    this.finish();
    ending?.();
  }

  /** Drops what is buffered. */
  close(): void {
    this.isOpen = false;
    this.buffer?.clear();
    this.stream.connection.output.stopWaiting(this);
  }

  private write(flags: number, payload: PayloadInit): void {
    this.credit--;
    this.stream.connection.output.writePayload(FrameType.PAYLOAD, flags, this.stream.id, 0, payload);
  }

  private finish(): void {
    this.close();
    this.stream.closeIfDone();
  }

  private overflow(limit: string): void {
    const advice = 'Produce them with an async generator, which is paused, or choose an overflow policy.';
    this.stream.abort(failure(ErrorCode.APPLICATION_ERROR, `Items that wait to be sent are over ${limit}. ${advice}`));
  }
}
