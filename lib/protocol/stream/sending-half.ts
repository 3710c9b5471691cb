import { Flag, FrameType, MAX_UINT31, type PayloadInit } from '../../frames/frame.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { isLargePayload, type OutputQueue } from '../link/output-queue.js';
import type { Writer } from '../link/waiting-writers.js';
import { type BufferOptions, SendBuffer, type SendBuffers } from '../memory/send-buffer.js';
import type { Interaction } from './listener.js';

/** What sending needs of the connection. */
export interface SendingHost {
  readonly output: OutputQueue;
  readonly sendBuffers: SendBuffers;
  readonly emptyResponseAsItem: boolean;
  /** Why a reply that can't wait may not be queued, if it may not. */
  checkReply(payload: PayloadInit): RSocketError | undefined;
  /** The same for an item that its producer was asked for. */
  checkPulled(payload: PayloadInit): RSocketError | undefined;
  /** Whether an item may be queued without a look at who else holds memory. */
  hasMemoryFor(payload: PayloadInit): boolean;
}

/** And of its stream. */
export interface SendingStream {
  readonly host: SendingHost;
  readonly id: number;
  readonly interaction: Interaction;
  onReady(): void;
  sendError(error: RSocketError): void;
  abort(error: RSocketError): void;
  closeIfDone(): void;
}

/** The direction of a stream in which this side sends items: credit, buffering, and the terminal signal last. */
export class SendingHalf implements Writer {
  /** Items that the peer has asked for and not been sent. Infinity once it has asked for the maximum. */
  credit = 0;
  options: BufferOptions | undefined;
  /** A large item needs a lane. The next is taken to be like the last. */
  private state: 'small' | 'large' | 'closed';
  /** Whether the producer has been told to go on since its last item. */
  private wasAsked = false;
  private buffer: SendBuffer | undefined;
  /** The terminal signal, while buffered items go first. */
  private ending: (() => void) | undefined;

  constructor(
    private readonly stream: SendingStream,
    isOpen: boolean,
  ) {
    this.state = isOpen ? 'small' : 'closed';
  }

  get isOpen(): boolean {
    return this.state !== 'closed';
  }

  /** Whether an item would go out at once. If not, the listener's `onReady` follows when one would. */
  get ready(): boolean {
    if (!this.isOpen || this.ending || this.credit === 0 || this.hasBacklog) return false;
    const isReady = this.findRoom(this.state === 'large');
    this.wasAsked ||= isReady;
    return isReady;
  }

  get hasBacklog(): boolean {
    return this.buffer !== undefined && this.buffer.size > 0;
  }

  next(payload: PayloadInit): void {
    if (!this.isOpen || this.ending) return;
    const { host, id } = this.stream;
    const isLarge = isLargePayload(payload);
    const { wasAsked } = this;
    this.state = isLarge ? 'large' : 'small';
    this.wasAsked = false;
    if (this.credit > 0 && !this.hasBacklog && host.output.hasRoomFor(id, isLarge)) {
      if (!isLarge || host.hasMemoryFor(payload)) return this.write(Flag.NEXT, payload);
    }
    if (wasAsked && isLarge && this.credit > 0 && !this.hasBacklog && (this.options?.overflow ?? 'error') === 'error') {
      const full = host.checkPulled(payload);
      if (full) this.stream.abort(full);
      else if (this.isOpen) this.write(Flag.NEXT, payload);
      return;
    }
    this.buffer ??= new SendBuffer(host.sendBuffers, this.options, (reason) => this.overflow(reason));
    this.buffer.push(payload);
    if (!this.isOpen) this.buffer.clear();
    else if (this.credit > 0 && this.buffer.size === 1) host.output.waitAndReview(this, isLarge);
  }

  /** Sends the last item and completes, in one frame where peers can read that. */
  last(payload: PayloadInit): void {
    if (!this.isOpen || this.ending) return;
    const { host, interaction } = this.stream;
    const single = interaction === 'request-response';
    // Go and Python lose COMPLETE on the last fragment of a stream's item.
    if (!single && (this.credit === 0 || this.hasBacklog || !host.output.fits(payload))) {
      this.next(payload);
      return this.complete();
    }
    const full = host.checkReply(payload);
    if (full) return this.stream.abort(full);
    if (this.isOpen) this.write(Flag.NEXT | Flag.COMPLETE, payload);
    this.finish();
  }

  complete(metadata?: Uint8Array): void {
    if (!this.isOpen || this.ending) return;
    const { host, id, interaction } = this.stream;
    if (id === 0 || this.hasBacklog) {
      this.ending = () => this.complete(metadata);
      return;
    }
    const withNext = interaction === 'request-response' && host.emptyResponseAsItem;
    host.output.writePayload(FrameType.PAYLOAD, Flag.COMPLETE | (withNext ? Flag.NEXT : 0), id, 0, { metadata });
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
    while (this.hasBacklog) {
      if (this.credit === 0 || !this.findRoom(isLargePayload(this.buffer!.peek()!))) return;
      this.write(Flag.NEXT, this.buffer!.shift());
    }
    const { ending } = this;
    this.ending = undefined;
    if (ending) ending();
    else if (this.ready) this.stream.onReady();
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
    this.state = 'closed';
    this.buffer?.clear();
    this.stream.host.output.stopWaiting(this);
  }

  private findRoom(isLarge: boolean): boolean {
    const { output } = this.stream.host;
    if (output.writable && output.hasRoomFor(this.stream.id, isLarge)) return true;
    output.wait(this, isLarge);
    return false;
  }

  private write(flags: number, payload: PayloadInit): void {
    this.credit--;
    this.stream.host.output.writePayload(FrameType.PAYLOAD, flags, this.stream.id, 0, payload);
  }

  private finish(): void {
    this.close();
    this.stream.closeIfDone();
  }

  private overflow(reason: string): void {
    const isLossless = (this.options?.overflow ?? 'error') === 'error';
    const advice = `Produce them with an async generator, which is paused${isLossless ? ', or choose an overflow policy' : ''}.`;
    this.stream.abort(failure(ErrorCode.APPLICATION_ERROR, `${reason} ${advice}`));
  }
}
