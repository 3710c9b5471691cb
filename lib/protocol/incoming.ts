import { Flag, FrameType, type Payload, type PayloadFrame } from '../frames/frame.js';
import type { Connection } from './connection.js';
import { ErrorCode, errorToFrame, failure, type RSocketError } from './errors.js';
import { checkSize, Reassembler } from './reassembler.js';
import type { Scope } from './scope.js';
import { nameLimit } from './settings.js';
import { type Interaction, Stream } from './stream.js';

/** Answers a peer's requests. Each comes in an async context of its own, which is `scope`. */
export interface Responder {
  /** Sets the stream's listener and sees the stream to its end. */
  onRequest(stream: Stream, request: Payload, scope: Scope): void;
  onMetadataPush(metadata: Uint8Array, scope: Scope): void;
}

/** A handler that is running without a stream: that of an event, or of a call that was cancelled. */
export interface Task {
  /** Its place among the connection's tasks, or -1. A Set made each event noticeably slower. */
  taskIndex: number;
  /** The connection has closed. A task may go on. */
  onDisconnect(cause: RSocketError): void;
  /** The grace period is over. */
  abandon(error: RSocketError): void;
}

/** In the order of their frame types. */
const INTERACTIONS: readonly Interaction[] = [
  'request-response',
  'fire-and-forget',
  'request-stream',
  'request-channel',
];

/** Takes a connection's requests and items in: reassembles them, checks them against limits, and hands them on. */
export class Incoming {
  responder: Responder | undefined;
  /** Whether the peer has answered a request, and so has accepted SETUP. */
  hasReplies = false;
  private reassembler: Reassembler | undefined;
  private readonly tasks: Task[] = [];

  constructor(private readonly connection: Connection) {}

  get taskCount(): number {
    return this.tasks.length;
  }

  /** All that the peer has running here. */
  get running(): number {
    return this.connection.streams.incoming + this.taskCount + (this.reassembler?.requests ?? 0);
  }

  /** An event can't be refused, only lost. So events at the limit make the connection stop reading instead. */
  get isSaturated(): boolean {
    return this.taskCount > this.connection.settings.limits.maxStreams;
  }

  onPayload(frame: PayloadFrame): void {
    const { streamId } = frame;
    const stream = this.connection.streams.get(streamId);
    const begunBy = this.reassembler?.typeOf(streamId);
    if (stream ? !stream.receiving.isOpen : begunBy === undefined) return;
    if (stream?.isRequester) this.hasReplies = true;
    const whole = this.assemble(frame, begunBy, stream);
    if (!whole) return;
    if (stream) stream.receiving.onPayload(whole);
    else this.start(whole);
  }

  onRequest(frame: PayloadFrame): void {
    const { streams } = this.connection;
    const { streamId, type } = frame;
    if (!streams.isPeers(streamId) || streams.get(streamId) || this.reassembler?.typeOf(streamId)) return;
    const refusal = this.checkAdmission(frame);
    if (refusal) return this.refuse(streamId, type, failure(ErrorCode.REJECTED, refusal));
    const whole = this.assemble(frame, undefined, undefined);
    if (whole) this.start(whole);
  }

  onMetadataPush(metadata: Uint8Array): void {
    const tooLarge = checkSize(this.connection.settings.limits, metadata.length, 0);
    if (tooLarge) return this.connection.settings.logger.warn(`Dropped a METADATA_PUSH: ${tooLarge.message}`);
    const scope = this.connection.settings.scopes.fresh();
    scope.run(() => this.responder?.onMetadataPush(metadata, scope));
  }

  /** Frees a stream's unfinished payload. */
  forget(streamId: number): void {
    this.reassembler?.drop(streamId);
  }

  addTask(task: Task): void {
    if (task.taskIndex < 0) task.taskIndex = this.tasks.push(task) - 1;
    if (this.isSaturated) this.connection.intake.review();
  }

  deleteTask(task: Task): void {
    const index = task.taskIndex;
    if (index < 0) return;
    const last = this.tasks.pop()!;
    if (last !== task) this.tasks[(last.taskIndex = index)] = last;
    task.taskIndex = -1;
    this.connection.intake.onProgress();
    this.connection.shutdown.review();
  }

  abandonTasks(error: RSocketError): void {
    const tasks = this.tasks.splice(0);
    for (const task of tasks) task.taskIndex = -1;
    for (const task of tasks) task.abandon(error);
  }

  onClosed(cause: RSocketError): void {
    this.reassembler = undefined;
    for (const task of [...this.tasks]) task.onDisconnect(cause);
  }

  private checkAdmission({ type, flags }: PayloadFrame): string | undefined {
    const { settings, shutdown, leaseGrantor } = this.connection;
    const isEvent = type === FrameType.REQUEST_FNF;
    if (!this.responder) return 'This end of the connection has no handlers.';
    // An event that was under way when closing began still runs: its sender can't be told to try elsewhere.
    if (shutdown.isClosing && !isEvent) return 'The connection is closing and takes no new calls.';
    if (this.running >= settings.limits.maxStreams && (!isEvent || flags & Flag.FOLLOWS)) {
      return `Open streams and running events have reached ${nameLimit(settings.limits, 'maxStreams')}.`;
    }
    return leaseGrantor && !leaseGrantor.admit(isEvent) ? 'The request is not covered by a lease.' : undefined;
  }

  /** The whole payload, once it is there and within the limits. */
  private assemble(
    frame: PayloadFrame,
    begunBy: number | undefined,
    stream: Stream | undefined,
  ): PayloadFrame | undefined {
    const { limits } = this.connection.settings;
    let error: RSocketError | undefined;
    if (begunBy === undefined && !(frame.flags & Flag.FOLLOWS)) {
      error = checkSize(limits, frame.metadata?.length ?? 0, frame.data.length);
      if (!error) return frame;
    } else {
      try {
        return (this.reassembler ??= new Reassembler(limits)).add(frame);
      } catch (tooLarge) {
        error = tooLarge as RSocketError;
        this.forget(frame.streamId);
      }
    }
    if (stream) stream.abort(error);
    else this.refuse(frame.streamId, begunBy ?? frame.type, error);
    return undefined;
  }

  private start(request: PayloadFrame): void {
    const { type } = request;
    const stream = new Stream(this.connection, INTERACTIONS[type - FrameType.REQUEST_RESPONSE], false);
    stream.id = request.streamId;
    if (type === FrameType.REQUEST_FNF) {
      stream.isClosed = true;
    } else {
      stream.sending.addCredit(type === FrameType.REQUEST_RESPONSE ? 1 : request.requestN);
      this.connection.streams.add(stream);
    }
    const inputIsComplete = type === FrameType.REQUEST_CHANNEL && (request.flags & Flag.COMPLETE) !== 0;
    if (inputIsComplete) stream.receiving.isOpen = false;
    const scope = this.connection.settings.scopes.fresh();
    scope.run(() => this.responder!.onRequest(stream, request, scope));
    if (inputIsComplete) stream.listener.onComplete(undefined);
  }

  private refuse(streamId: number, type: number, error: RSocketError): void {
    const { output, settings } = this.connection;
    if (type === FrameType.REQUEST_FNF) settings.logger.warn(`Dropped a fire-and-forget: ${error.message}`);
    else output.writeFrame(errorToFrame(streamId, error));
  }
}
