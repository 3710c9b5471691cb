import type { PayloadInit } from '../../frames/frame.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { isLargePayload, type OutputQueue } from '../link/output-queue.js';
import type { ReadThrottle } from '../link/read-throttle.js';
import { type MemoryAccount, Share } from '../memory/budget.js';
import { costOf, SendBuffers } from '../memory/send-buffer.js';
import { UnreadItems } from '../memory/unread-items.js';
import { nameLimit, type Settings } from '../settings.js';
import type { Stream, StreamHost } from './stream.js';
import { StreamTable } from './stream-table.js';

/** What the streams need of the rest of their connection. */
export interface StreamsHost {
  readonly role: 'client' | 'server';
  readonly settings: Settings;
  readonly throttle: Pick<ReadThrottle, 'review' | 'onProgress'> | undefined;
  /** Why no request can be sent at all, if none can. */
  checkOpen(): RSocketError | undefined;
  /** Sends the stream's request when a lease allows. */
  sendLeased(stream: Stream): void;
  onStreamClosed(stream: Stream): void;
  forgetFragments(streamId: number): void;
}

/** A stream's own objects, and its place in the table. */
const STREAM_BYTES = 400;

/** The open streams of a connection, and what they share: the output, the buffers and their limits. */
export class OpenStreams extends StreamTable<Stream> implements StreamHost {
  private buffers: SendBuffers | undefined;
  private unreadItems: UnreadItems | undefined;

  constructor(
    private readonly host: StreamsHost,
    readonly output: OutputQueue,
    readonly memory: MemoryAccount,
  ) {
    super(host.role === 'client' ? 1 : 2);
  }

  get settings(): Settings {
    return this.host.settings;
  }

  get emptyResponseAsItem(): boolean {
    return this.settings.emptyResponseAsItem;
  }

  get sendBuffers(): SendBuffers {
    return (this.buffers ??= new SendBuffers(this.settings.limits, this.memory));
  }

  get unread(): UnreadItems {
    return (this.unreadItems ??= new UnreadItems(this.settings.limits, this.memory));
  }

  get hasTooManyUnread(): boolean {
    return this.unreadItems?.isOverLimit === true;
  }

  submit(stream: Stream, request: PayloadInit): RSocketError | undefined {
    const share = stream.interaction === 'fire-and-forget' ? Share.BULK : Share.CALL;
    const refusal = this.checkBacklog(ErrorCode.REJECTED, request, share);
    // Making room may have ended the connection.
    const closed = this.host.checkOpen();
    if (!closed && !refusal) this.host.sendLeased(stream);
    return closed ?? refusal;
  }

  register(stream: Stream): void {
    stream.id = this.allocateId();
    if (stream.interaction !== 'fire-and-forget') this.add(stream);
  }

  /** For a stream that the peer has opened. */
  accept(stream: Stream): void {
    this.add(stream);
    this.memory.add(STREAM_BYTES);
  }

  onStreamClosed(stream: Stream): void {
    if (stream.id !== 0) this.delete(stream);
    if (!stream.isRequester) this.memory.release(STREAM_BYTES);
    this.host.onStreamClosed(stream);
  }

  forgetFragments(streamId: number): void {
    this.host.forgetFragments(streamId);
  }

  /** Requests and single replies are written without waiting for room, up to the limits. */
  checkBacklog(errorCode: number, payload: PayloadInit, share: Share = Share.CALL): RSocketError | undefined {
    const { output, memory } = this;
    const { limits } = this.settings;
    // It goes straight to the link.
    if (output.hasRoom && !isLargePayload(payload)) return undefined;
    const subject = 'Data that the peer has not read yet';
    if (output.backlog > limits.maxBufferedBytes)
      return failure(errorCode, `${subject} is over ${nameLimit(limits, 'maxBufferedBytes')}.`);
    const isLone = isLargePayload(payload) && (output.laneEntries === 0 || (share === Share.CALL && this.mayOverdraw));
    if (memory.makeRoom(costOf(payload), { share, isLone })) return undefined;
    memory.onRelief(errorCode === ErrorCode.REJECTED ? 'call-rejected' : 'reply-failed');
    return failure(errorCode, `${subject} would pass this connection's share of ${memory.budget.name}.`);
  }

  /** An item that was pulled because there was room. Many streams are pulled at once, before any has shown its size. */
  checkPulled(payload: PayloadInit): RSocketError | undefined {
    const { memory } = this;
    if (memory.makeRoom(costOf(payload), { share: Share.CALL, isLone: this.mayOverdraw })) return undefined;
    memory.onRelief('items-to-send');
    return failure(ErrorCode.APPLICATION_ERROR, `There is no room for one more item within ${memory.budget.name}.`);
  }

  /** What has been produced already is in memory anyway, and a peer that reads soon frees it. */
  private get mayOverdraw(): boolean {
    const { memory, settings } = this;
    return memory.bytes < memory.budget.limit + settings.limits.maxPayloadBytes;
  }

  hasMemoryFor(payload: PayloadInit): boolean {
    return this.memory.fits(costOf(payload), Share.BULK);
  }

  holdInput(bytes: number): boolean {
    const { unread } = this;
    unread.bytes += bytes;
    if (!unread.isOverLimit) return true;
    this.host.throttle?.review();
    return false;
  }

  releaseInput(bytes: number): void {
    this.unread.bytes -= bytes;
    this.host.throttle?.onProgress();
  }
}
