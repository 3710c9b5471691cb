import { decodeFrame } from '../frames/decode-frame.js';
import { Flag, type Frame, FrameType, MalformedError, type SetupFrame } from '../frames/frame.js';
import { dispatch } from './dispatch.js';
import { ErrorCode, errorToFrame, failure, MASKED_MESSAGE, messageOf, type RSocketError } from './errors.js';
import { Incoming, type Responder } from './incoming.js';
import { Intake } from './intake.js';
import { KeepAlive } from './keepalive.js';
import { LeaseGrantor } from './lease-grantor.js';
import { LeaseHolder } from './lease-holder.js';
import type { Link, LinkOwner } from './link.js';
import { Output } from './output.js';
import { ResumeBuffer } from './resume-buffer.js';
import { SendBudget } from './send-buffer.js';
import { logUnexpected, nameLimit, type Settings } from './settings.js';
import { SetupGate } from './setup-gate.js';
import { Shutdown } from './shutdown.js';
import type { Stream } from './stream.js';
import { StreamTable } from './stream-table.js';
import type { TransportInfo } from './transport.js';

export type ConnectionEvent =
  /** SETUP was accepted. */
  | 'established'
  /** The transport is lost, and the session waits for another. */
  | 'suspended'
  | 'resumed'
  | 'lease-granted'
  | 'lease-received'
  /** No new calls are taken. */
  | 'closing'
  | 'closed';

/** What SETUP settled for the life of a connection. */
export type Terms = Pick<SetupFrame, 'flags' | 'keepAliveMs' | 'maxLifetimeMs' | 'token'>;

/** An RSocket session, in either role. It holds its streams and its collaborators together. */
export class Connection implements LinkOwner {
  readonly output: Output;
  readonly streams: StreamTable;
  readonly keepAlive: KeepAlive;
  readonly incoming: Incoming = new Incoming(this);
  readonly intake: Intake = new Intake(this);
  readonly shutdown: Shutdown = new Shutdown(this);
  readonly leaseHolder: LeaseHolder | undefined;
  readonly leaseGrantor: LeaseGrantor | undefined;
  /** On a server, until SETUP is accepted. */
  gate: SetupGate | undefined;
  /** Of the latest transport. */
  info: TransportInfo = {};
  isEstablished = false;
  /** Why the connection, or while it is suspended its transport, has ended. */
  cause: RSocketError | undefined;
  isClosed = false;
  private observers: ((event: ConnectionEvent) => void)[] = [];
  private budget: SendBudget | undefined;

  constructor(
    readonly role: 'client' | 'server',
    readonly settings: Settings,
    terms: Terms,
  ) {
    const { resume, lease, limits } = settings;
    const resumeBuffer =
      terms.token && new ResumeBuffer(resume!.bufferBytes, resume!.bufferBytes + 2 * limits.maxBufferedBytes);
    this.output = new Output(settings.fragmentBytes, resumeBuffer, this);
    this.streams = new StreamTable(role === 'client' ? 1 : 2);
    this.keepAlive = new KeepAlive(this.output, terms.keepAliveMs, terms.maxLifetimeMs);
    if (role === 'server') this.gate = new SetupGate();
    if (terms.flags & Flag.LEASE) {
      this.leaseHolder = new LeaseHolder(limits);
      this.leaseGrantor = new LeaseGrantor(this, lease!.strategy);
    }
  }

  get sendBudget(): SendBudget {
    return (this.budget ??= new SendBudget(this.settings.limits));
  }

  get openStreams(): number {
    return this.streams.size + (this.leaseHolder?.waiting.size ?? 0);
  }

  /** 0 if a request could not be sent now. Otherwise 1, or the share of the lease that is left. */
  get availability(): number {
    if (!this.output.link || this.shutdown.isClosing) return 0;
    return this.leaseHolder?.availability ?? 1;
  }

  observe(observer: (event: ConnectionEvent) => void): void {
    this.observers = [...this.observers, observer];
  }

  whenClosed(): Promise<RSocketError> {
    return new Promise((resolve) => {
      if (this.isClosed) resolve(this.cause!);
      else this.observe((event) => event === 'closed' && resolve(this.cause!));
    });
  }

  notify(event: ConnectionEvent): void {
    for (const observer of this.observers) this.guard(() => observer(event));
  }

  /** Puts the connection on a link, its first or a later one, and sends `replay` before anything else. */
  attach(link: Link, replay: readonly Uint8Array[] = []): void {
    link.owner = this;
    this.info = link.transport.info;
    this.cause = undefined;
    this.output.attach(link);
    for (const chunk of replay) link.enqueue(chunk);
    this.intake.onNewLink();
    if (!this.gate) this.startTimers();
    this.output.flush();
    if (!this.isEstablished) return;
    // Producers may be waiting for a replay to be acknowledged. Without one, stay quiet: a Go client may hang up on a
    // frame that follows RESUME_OK at once.
    if (replay.length > 0) this.keepAlive.ping();
    this.notify('resumed');
    this.output.wake();
  }

  /** SETUP is accepted. On a server, the frames that were held meanwhile now go to the responder. */
  establish(responder: Responder | undefined = this.incoming.responder): void {
    if (this.isEstablished || this.isClosed || this.shutdown.isClosing) return;
    const { gate } = this;
    this.gate = undefined;
    this.isEstablished = true;
    this.incoming.responder = responder;
    if (gate) this.startTimers();
    this.notify('established');
    for (const frame of gate?.frames() ?? []) this.dispatchSafely(frame);
    this.intake.review();
  }

  /** Why a new request can't be sent, if it can't. */
  checkRequest(): RSocketError | undefined {
    if (this.isClosed) return this.cause;
    if (this.shutdown.isClosing)
      return failure(ErrorCode.REJECTED, 'The call was not sent: the connection is closing.');
    return this.checkBacklog(ErrorCode.REJECTED);
  }

  /** Requests and single replies are written without waiting for room, up to a limit. */
  checkBacklog(errorCode: number): RSocketError | undefined {
    const { limits } = this.settings;
    if (this.output.backlog <= limits.maxBufferedBytes) return undefined;
    return failure(errorCode, `Data that the peer has not read yet is over ${nameLimit(limits, 'maxBufferedBytes')}.`);
  }

  /** Throws if it can't be sent. */
  pushMetadata(metadata: Uint8Array): void {
    const refusal = this.isClosed ? this.cause : this.checkBacklog(ErrorCode.REJECTED);
    if (refusal) throw refusal;
    // METADATA_PUSH is not replayed, so it can't wait in the resume buffer.
    if (!this.output.link) throw failure(ErrorCode.CONNECTION_ERROR, 'Metadata was not pushed: the link is down.');
    this.output.writeFrame({ type: FrameType.METADATA_PUSH, flags: 0, streamId: 0, metadata });
  }

  /** Tells the peer why, and ends the connection. */
  abort(error: RSocketError): void {
    if (this.isClosed) return;
    this.output.writeFrame(errorToFrame(0, error));
    this.terminate(error);
  }

  /** Ends the connection and all of its streams. What was written still goes out. */
  terminate(cause: RSocketError): void {
    if (this.isClosed) return;
    this.isClosed = true;
    const link = this.detach(cause);
    this.gate = undefined;
    this.output.resumeBuffer?.acknowledge(Infinity);
    this.notify('closed');
    this.guard(() => this.incoming.onClosed(cause));
    this.leaseHolder?.waiting.failAll(cause);
    for (const stream of this.streams.all()) this.guard(() => stream.fail(cause));
    if (link) link.end(() => this.shutdown.onLinkGone());
    else this.shutdown.onLinkGone();
  }

  onStreamClosed(stream: Stream): void {
    if (stream.id === 0) this.leaseHolder?.waiting.delete(stream);
    else this.streams.delete(stream);
    this.output.stopWaiting(stream);
    this.incoming.forget(stream.id);
    this.shutdown.review();
  }

  onFlushed(): void {
    this.keepAlive.pingIfDue();
    if (this.output.link?.blocked) this.intake.review();
    this.shutdown.review();
  }

  onLinkDrain(): void {
    this.intake.review();
    this.guard(() => this.output.wake());
    this.shutdown.review();
  }

  onLinkClose(error: Error | undefined): void {
    const message = error ? `The connection was lost: ${messageOf(error)}` : 'The connection was closed by the peer.';
    const cause = this.shutdown.reason ?? failure(ErrorCode.CONNECTION_ERROR, message, error);
    if (!this.isEstablished || !this.shutdown.mayResume) return this.terminate(cause);
    this.detach(cause);
    this.notify('suspended');
    this.shutdown.review();
  }

  /** Cuts the current link, to make way for another. */
  leaveLink(): void {
    const link = this.detach(undefined)!;
    link.end();
    link.onClose();
  }

  onFrame(bytes: Uint8Array, start: number, end: number): void {
    let frame: Frame | undefined;
    try {
      frame = decodeFrame(bytes, start, end);
    } catch (error) {
      return this.onFault(error);
    }
    const { resumeBuffer } = this.output;
    if (resumeBuffer && bytes[start] | bytes[start + 1] | bytes[start + 2] | bytes[start + 3]) {
      resumeBuffer.received += end - start;
      if (frame && !this.streams.isPeers(frame.streamId)) resumeBuffer.wasAnswered = true;
    }
    if (!frame) return;
    if (this.gate?.holds(frame, bytes.subarray(start, end))) this.intake.review();
    else this.dispatchSafely(frame);
  }

  private dispatchSafely(frame: Frame): void {
    try {
      if (!this.isClosed) dispatch(this, frame);
    } catch (error) {
      this.onFault(error);
    }
  }

  private onFault(error: unknown): void {
    const isPeers = error instanceof MalformedError;
    if (isPeers) this.settings.logger.warn(`Closed a connection: ${error.message}`);
    else logUnexpected(this.settings.logger, 'Closed a connection', error);
    this.abort(failure(ErrorCode.CONNECTION_ERROR, isPeers ? error.message : MASKED_MESSAGE, error));
  }

  private guard(task: () => void): void {
    try {
      task();
    } catch (error) {
      logUnexpected(this.settings.logger, 'A listener failed', error);
    }
  }

  private startTimers(): void {
    this.leaseGrantor?.start();
    this.keepAlive.start(() => {
      const { obstacle } = this.intake;
      const time = `maxLifetimeMs (${this.keepAlive.lifetimeMs})`;
      if (obstacle) this.abort(failure(ErrorCode.CONNECTION_ERROR, `Nothing was read for ${time}: ${obstacle}.`));
      else this.output.link!.onClose(new Error(`The peer was silent for ${time}.`));
    });
  }

  private detach(cause: RSocketError | undefined): Link | undefined {
    const { link } = this.output;
    this.cause = cause;
    this.keepAlive.stop();
    this.leaseGrantor?.stop();
    // Leases don't carry over to the next transport.
    this.leaseHolder?.onLease({ requests: 0, ttlMs: 0 });
    this.output.attach(undefined);
    return link;
  }
}
