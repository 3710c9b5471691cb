import { FrameType, type PayloadInit } from '../../frames/frame.js';
import type { ConnectionState } from '../connection-state.js';
import { ErrorCode, errorToFrame, failure, type RSocketError } from '../errors.js';
import { isLargePayload, type OutputQueue } from '../link/output-queue.js';
import { type MemoryAccount, Share } from '../memory/account.js';
import { costOf, SendBuffers } from '../memory/send-buffer.js';
import { UnreadItems } from '../memory/unread-items.js';
import type { Settings } from '../settings.js';
import type { Interaction } from './listener.js';
import { checkRoom, checkUnsent, needOfOutput } from './output-limits.js';
import { Reassembler, type ReassemblyHost } from './reassembler.js';
import { RequestSender } from './request-sender.js';
import { RunningTasks } from './running-tasks.js';
import { Stream, type StreamHost } from './stream.js';
import { StreamTable } from './stream-table.js';

/** A stream's own objects, and its place in the table. */
const STREAM_BYTES = 400;

/** The work of a connection: its open streams and running handlers, with the buffers and limits that they share. */
export class OpenStreams extends StreamTable<Stream> implements StreamHost, ReassemblyHost {
  readonly tasks: RunningTasks;
  readonly sender: RequestSender;
  /** What the peer's requests hold. With a window they fill their share, and so get an account of their own. */
  requestMemory: MemoryAccount;
  /** Absent until the first fragment. */
  fragments: Reassembler | undefined;
  private buffers: SendBuffers | undefined;
  private unreadItems: UnreadItems | undefined;

  constructor(
    readonly state: ConnectionState,
    readonly output: OutputQueue,
    readonly memory: MemoryAccount,
  ) {
    super(state.role === 'client' ? 1 : 2);
    this.requestMemory = memory;
    this.tasks = new RunningTasks(state);
    this.sender = new RequestSender(state, output, memory, this);
  }

  get settings(): Settings {
    return this.state.settings;
  }

  /** Whether the peer keeps its requests until this end has room. Then none is refused for want of it. */
  get hasWindow(): boolean {
    return this.requestMemory !== this.memory;
  }

  /** Streams in either direction that have not ended, with the requests that wait to be sent. */
  get count(): number {
    return this.size + this.sender.waiting;
  }

  /** All that the peer has running here. */
  get running(): number {
    return this.incoming + this.tasks.size + (this.fragments?.requests ?? 0);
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

  get reassembler(): Reassembler {
    return (this.fragments ??= new Reassembler(this));
  }

  /** A stream of this end's own. Its `open` sends the request. */
  newStream(interaction: Interaction): Stream {
    return new Stream(this, interaction, true);
  }

  submit(stream: Stream): RSocketError | undefined {
    return this.sender.submit(stream);
  }

  register(stream: Stream): void {
    stream.id = this.allocateId();
    if (!stream.isEvent) this.add(stream);
  }

  /** For a stream that the peer has opened. */
  accept(stream: Stream): void {
    this.add(stream);
    this.requestMemory.add(STREAM_BYTES);
  }

  abortAll(error: RSocketError, matches?: (stream: Stream) => boolean): void {
    for (const stream of this.all()) if (!matches || matches(stream)) stream.abort(error);
  }

  /** Fails the streams and the waiting requests of a connection whose peer is gone. */
  failAll(cause: RSocketError): void {
    this.sender.failWaiting(cause);
    for (const stream of this.all()) this.state.guard(() => stream.fail(cause));
  }

  onStreamClosed(stream: Stream): void {
    if (stream.id === 0) this.sender.withdraw(stream);
    else this.delete(stream);
    if (!stream.isRequester) this.requestMemory.release(STREAM_BYTES);
    this.fragments?.drop(stream.id);
    this.state.onProgress();
  }

  /** Answers a request that does not run. */
  refuse(streamId: number, type: number, error: RSocketError): void {
    if (type === FrameType.REQUEST_FNF) this.settings.logger.warn(`Dropped a fire-and-forget: ${error.message}`);
    else this.output.writeFrame(errorToFrame(streamId, error));
  }

  /** A frame or its fragments gave way. A request has not run, so it is REJECTED. */
  onNoRoom(streamId: number, type: number, limit: string): void {
    const stream = this.get(streamId);
    const begunBy = this.fragments?.typeOf(streamId) ?? type;
    const message = `Payloads that are arriving are near ${limit}.`;
    this.fragments?.drop(streamId);
    if (stream && begunBy === FrameType.PAYLOAD) stream.abort(failure(ErrorCode.CANCELED, message));
    else if (!stream && begunBy !== FrameType.PAYLOAD)
      this.refuse(streamId, begunBy, failure(ErrorCode.REJECTED, message));
  }

  /** A single reply is written without waiting for the link, up to the limits. */
  checkReply(payload: PayloadInit): RSocketError | undefined {
    const { output, settings } = this;
    if (output.hasRoom && !isLargePayload(payload)) return undefined;
    const bytes = costOf(payload);
    return (
      checkUnsent(ErrorCode.CANCELED, output.backlog, this.hasWindow, settings) ??
      checkRoom(ErrorCode.CANCELED, this.memory, bytes, needOfOutput(Share.CALL, payload, bytes, settings))
    );
  }

  /** An item that was pulled because there was room. Many streams are pulled at once, before any has shown its size. */
  checkPulled(payload: PayloadInit): RSocketError | undefined {
    const { memory } = this;
    const bytes = costOf(payload);
    if (memory.makeRoom(bytes, needOfOutput(Share.CALL, payload, bytes, this.settings))) return undefined;
    memory.onRelief('items-to-send');
    return failure(ErrorCode.APPLICATION_ERROR, `There is no room for one more item within ${memory.budget.name}.`);
  }

  hasMemoryFor(payload: PayloadInit): boolean {
    return this.memory.fits(costOf(payload), Share.BULK);
  }

  /** Counts bytes that wait for the application against `maxBufferedBytes`. False if they are over it now. */
  holdInput(bytes: number): boolean {
    const { unread } = this;
    unread.bytes += bytes;
    if (!unread.isOverLimit) return true;
    this.state.onBacklog();
    return false;
  }

  releaseInput(bytes: number): void {
    this.unread.bytes -= bytes;
    this.state.onProgress();
  }
}
