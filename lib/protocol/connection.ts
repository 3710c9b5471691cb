import { readUint31 } from '../frames/bytes.js';
import { decodeFrame } from '../frames/decode-frame.js';
import { Flag, type Frame, FrameType, MalformedError, type SetupFrame } from '../frames/frame.js';
import { quote } from '../frames/quote.js';
import { ErrorCode, errorToFrame, failure, MASKED_MESSAGE, messageOf, type RSocketError } from './errors.js';
import { OutputQueue } from './link/output-queue.js';
import { CONTROL_BYTES, type PeerTraits } from './link/output-scheduler.js';
import { typeOf } from './link/partial-frame.js';
import type { ReadThrottle } from './link/read-throttle.js';
import type { TransportInfo } from './link/transport.js';
import type { LinkOwner, TransportLink } from './link/transport-link.js';
import { MemoryAccount } from './memory/budget.js';
import { ResumeBuffer } from './memory/resume-buffer.js';
import type { ConnectionEvent } from './session/events.js';
import { Expiry } from './session/expiry.js';
import { FrameRouter } from './session/frame-router.js';
import type { InflowControl } from './session/inflow-control.js';
import { KeepAlive } from './session/keepalive.js';
import { Leases } from './session/leases.js';
import { Shutdown } from './session/shutdown.js';
import { logUnexpected, type Settings } from './settings.js';
import type { Interaction } from './stream/listener.js';
import { OpenStreams } from './stream/open-streams.js';
import { RequestAdmission, type Responder } from './stream/request-admission.js';
import { abandonTasks, addTask, deleteTask, type Task } from './stream/running-tasks.js';
import { Stream } from './stream/stream.js';

/** What SETUP settled for the life of a connection. */
export type Terms = Pick<SetupFrame, 'flags' | 'keepAliveMs' | 'maxLifetimeMs' | 'token'>;

/**
 * An RSocket session, in either role. It makes its parts and joins them: each declares the little that it needs of this
 * class, and neither they nor the layers above reach through it to another.
 */
export class Connection implements LinkOwner {
  readonly memory: MemoryAccount;
  /** Of the latest transport. */
  info: TransportInfo = {};
  /** Whether SETUP was accepted, also after the connection has closed. */
  isEstablished = false;
  isClosed = false;
  /** Why the connection, or while it is suspended its transport, has ended. */
  cause: RSocketError | undefined;
  resumeNow: (() => void) | undefined;
  private readonly output: OutputQueue;
  private readonly streams: OpenStreams;
  private readonly admission: RequestAdmission;
  private readonly inflow: InflowControl | undefined;
  private readonly keepAlive: KeepAlive;
  private readonly shutdown: Shutdown;
  private readonly leases: Leases | undefined;
  private readonly router: FrameRouter;
  private readonly tasks: Task[] = [];
  private expiry: Expiry | undefined;
  private observers: ((event: ConnectionEvent) => void)[] = [];

  /** @param Inflow Absent where reading can't be paused, as in a browser. A server needs it. */
  constructor(
    readonly role: 'client' | 'server',
    readonly settings: Settings,
    terms: Terms,
    Inflow: typeof InflowControl | undefined,
  ) {
    const { resume, limits } = settings;
    const memory = (this.memory = new MemoryAccount(settings.budget, role, settings.onRelief));
    const resumeBuffer =
      terms.token && new ResumeBuffer(resume!.bufferBytes, resume!.bufferBytes + 2 * limits.maxBufferedBytes, memory);
    this.output = new OutputQueue(settings.fragmentBytes, resumeBuffer, memory, this);
    this.streams = new OpenStreams(this, this.output, memory);
    this.admission = new RequestAdmission(this, this.streams);
    this.inflow = Inflow && new Inflow(this, this.streams, this.admission);
    this.keepAlive = new KeepAlive(this.output, terms.keepAliveMs, terms.maxLifetimeMs);
    this.shutdown = new Shutdown(this, this.output, this.keepAlive);
    if (terms.flags & Flag.LEASE)
      this.leases = new Leases(settings, memory, this.output, this.admission, (event) => this.notify(event));
    this.router = new FrameRouter(this, this.admission, this.keepAlive, this.shutdown, this.leases);
  }

  // What the layers above use.

  get hasLink(): boolean {
    return this.output.link !== undefined;
  }

  get isClosing(): boolean {
    return this.shutdown.isClosing;
  }

  /** Whether this end has begun to close it, within a deadline. */
  get isDraining(): boolean {
    return this.shutdown.isDraining;
  }

  /** Why it is closing, once either end has said so. */
  get closeReason(): RSocketError | undefined {
    return this.shutdown.reason;
  }

  get openStreams(): number {
    return this.streams.size + (this.leases?.waiting ?? 0);
  }

  /** How long the request that is being dispatched has had to wait here. */
  get waitedMs(): number {
    return this.inflow?.waitedMs ?? 0;
  }

  get taskCount(): number {
    return this.tasks.length;
  }

  /** 0 if a request could not be sent now. Otherwise 1, or the share of the lease that is left. */
  get availability(): number {
    if (!this.output.link || this.shutdown.isClosing) return 0;
    return this.leases?.availability ?? 1;
  }

  /** Numbers that change whenever bytes arrive, and whenever a request goes out. */
  get activity(): { reads: number; requests: number } {
    return { reads: this.output.link?.reads ?? 0, requests: this.streams.nextId };
  }

  /** Whether the peer would answer `ping`, and this end would hear it. */
  get canProbe(): boolean {
    return this.hasLink && this.isReading && (this.keepAlive.wasAnswered || this.output.peer.isOurs);
  }

  /** Whether `checkLink` has yet to find out if the link is alive. */
  get isProbing(): boolean {
    return this.keepAlive.isProbing;
  }

  /** Whether the peer has said that it does not read for now. */
  get isPeerPaused(): boolean {
    return this.keepAlive.isPeerPaused;
  }

  observe(observer: (event: ConnectionEvent) => void): void {
    // Unlike a spread or a push, this leaves no spare room in the list of an idle connection.
    this.observers = this.observers.concat(observer);
  }

  unobserve(observer: (event: ConnectionEvent) => void): void {
    this.observers = this.observers.filter((each) => each !== observer).slice();
  }

  whenClosed(): Promise<RSocketError> {
    return new Promise((resolve) => {
      if (this.isClosed) resolve(this.cause!);
      else this.observe((event) => event === 'closed' && resolve(this.cause!));
    });
  }

  /** When the transport is gone and no handler is running. */
  onceOver(callback: () => void): void {
    this.shutdown.onceOver(callback);
  }

  setResponder(responder: Responder | undefined): void {
    this.admission.responder = responder;
  }

  setPeerTraits(traits: PeerTraits): void {
    this.output.peer = traits;
  }

  newStream(interaction: Interaction): Stream {
    return new Stream(this.streams, interaction, true);
  }

  addTask(task: Task): void {
    addTask(this.tasks, task);
    if (this.tasks.length > this.settings.limits.maxStreams) this.throttle?.review();
  }

  deleteTask(task: Task): void {
    if (!deleteTask(this.tasks, task)) return;
    this.throttle?.onProgress();
    this.shutdown.review();
  }

  /** Counts a request that waits for its turn against `maxBufferedBytes`. */
  holdInput(bytes: number): void {
    this.streams.holdInput(bytes);
  }

  releaseInput(bytes: number): void {
    this.streams.releaseInput(bytes);
  }

  /** Throws if it can't be sent. */
  pushMetadata(metadata: Uint8Array): void {
    const refusal = this.isClosed ? this.cause : this.streams.checkBacklog(ErrorCode.REJECTED, { metadata });
    if (refusal) throw refusal;
    // METADATA_PUSH is not replayed, so it can't wait in the resume buffer.
    if (!this.output.link) throw failure(ErrorCode.CONNECTION_ERROR, 'Metadata was not pushed: the link is down.');
    this.output.writeFrame({ type: FrameType.METADATA_PUSH, flags: 0, streamId: 0, metadata });
  }

  ping(): void {
    this.keepAlive.ping();
  }

  /**
   * Cuts a link that does not answer within a moment. A session without one tries to resume now.
   * @param onSurvived Called when `isProbing` ends without a cut.
   */
  checkLink(onSurvived: () => void): void {
    if (this.canProbe) this.keepAlive.probe(() => this.guard(onSurvived));
    else if (!this.hasLink) this.resumeNow?.();
  }

  /** Takes no new calls, and closes when the running ones have finished. See `Shutdown`. */
  drain(gracePeriodMs: number, message?: string, leftMs?: number): Promise<void> {
    return this.shutdown.drain('end', gracePeriodMs, message, leftMs);
  }

  /** The same while this end lives on, so the events that have arrived still run. */
  dismiss(gracePeriodMs: number, message?: string): void {
    void this.shutdown.drain('connection', gracePeriodMs, message);
  }

  /** Drains at that time, and not before SETUP is accepted. It replaces an earlier time. */
  expireAt(epochMs: number): void {
    if (this.isClosed) return;
    if (!this.isEstablished) return this.observe((event) => event === 'established' && this.expireAt(epochMs));
    (this.expiry ??= new Expiry(() => this.dismiss(this.settings.gracePeriodMs, 'The connection has expired.'))).set(
      epochMs,
    );
  }

  /** Tells the peer why, and ends the connection. */
  abort(error: RSocketError): void {
    if (this.isClosed) return;
    this.output.releaseAll();
    this.output.writeFrame(errorToFrame(0, error));
    this.terminate(error);
  }

  /** Ends the connection and all of its streams. What was written still goes out. */
  terminate(cause: RSocketError): void {
    if (this.isClosed) return;
    const lost = this.inflow?.close() ?? 0;
    if (lost > 0)
      this.settings.logger.warn(`Dropped ${lost} events of a connection that ended near ${this.memory.budget.name}.`);
    if (this.isClosed) return;
    this.isClosed = true;
    this.output.close();
    const link = this.detach(cause);
    this.expiry?.stop();
    this.admission.close();
    this.notify('closed');
    for (const task of [...this.tasks]) this.guard(() => task.onDisconnect(cause));
    this.leases?.failWaiting(cause);
    for (const stream of this.streams.all()) this.guard(() => stream.fail(cause));
    const unsent = this.output.failEvents(cause);
    if (unsent > 0) this.settings.logger.warn(`Could not send ${unsent} events: ${quote(cause.message)}`);
    if (link)
      link.end(
        () => this.shutdown.onLinkGone(),
        cause.errorCode === ErrorCode.CONNECTION_CLOSE ? this.shutdown.lingerMs : 0,
      );
    else this.shutdown.onLinkGone();
  }

  // What the handshakes use.

  get wasEchoed(): boolean {
    return this.keepAlive.delivery.wasAnswered;
  }

  positions(): ResumeBuffer {
    this.output.seal();
    return this.output.resumeBuffer!;
  }

  attach(link: TransportLink, replay: readonly Uint8Array[] = []): void {
    // The client may notice a dead transport long before this end does.
    const old = this.output.link && this.detach(undefined);
    old?.end();
    old?.onClose();
    link.owner = this;
    this.info = link.transport.info;
    this.cause = undefined;
    for (const chunk of replay) link.enqueue(chunk);
    this.output.attach(link);
    this.throttle?.review();
    if (!this.isJudging) this.startTimers();
    const hasBacklog = this.output.queuedBytes > 0;
    this.output.flush();
    if (!this.isEstablished) return;
    // Producers may be waiting for a replay to be acknowledged. Without one, stay quiet: a Go client may hang up on a
    // frame that follows RESUME_OK at once.
    if (replay.length > 0 || (hasBacklog && this.output.resumeBuffer!.bytes > 0)) this.keepAlive.ping();
    this.notify('resumed');
    this.output.wake();
  }

  /** SETUP is accepted. On a server, the frames that were held meanwhile now go to the responder. */
  establish(): void {
    if (this.isEstablished || this.isClosed || this.shutdown.isClosing) return;
    this.isEstablished = true;
    if (this.role === 'server' && this.hasLink) this.settings.scopes.fresh().run(() => this.startTimers());
    this.notify('established');
    if (this.hasLink) this.throttle?.review();
    else this.terminate(this.cause!);
  }

  // What the link reports.

  onFrame(bytes: Uint8Array, start: number, end: number): void {
    let frame: Frame | undefined;
    try {
      frame = decodeFrame(bytes, start, end);
    } catch (error) {
      return this.onFault(error);
    }
    if (this.output.resumeBuffer) this.countReceived(readUint31(bytes, start), end - start);
    if (!frame || this.isClosed) return;
    if (!this.inflow?.holds(frame, bytes, start, end)) this.dispatch(frame);
  }

  onPartialFrame(bytes: number): void {
    this.inflow?.onPartialFrame(bytes);
  }

  onSkipped(header: Uint8Array, length: number): void {
    const streamId = readUint31(header, 0);
    if (this.output.resumeBuffer) this.countReceived(streamId, length);
    this.admission.onNoRoom(streamId, typeOf(header), this.memory.budget.name);
  }

  onLinkDrain(): void {
    this.output.flush();
    this.guard(() => this.output.wake());
  }

  onLinkClose(error: Error | undefined): void {
    const message = error ? `The connection was lost: ${messageOf(error)}` : 'The connection was closed by the peer.';
    const { lateRefusal } = this.router;
    const cause = lateRefusal ?? this.shutdown.reason ?? failure(ErrorCode.CONNECTION_ERROR, message, error);
    if (this.holdsEarlyEvents && !this.isClosing) return this.awaitVerdict(cause);
    if (!this.isEstablished || !this.shutdown.mayResume || lateRefusal) return this.terminate(cause);
    this.detach(cause);
    this.notify('suspended');
    this.shutdown.review();
  }

  // What the parts need.

  get throttle(): Pick<ReadThrottle, 'obstacle' | 'review' | 'onProgress'> | undefined {
    return this.inflow?.throttle;
  }

  get canPause(): boolean {
    return this.inflow !== undefined;
  }

  get isJudging(): boolean {
    return this.role === 'server' && !this.isEstablished;
  }

  /** Whether events wait for the verdict on SETUP. */
  get holdsEarlyEvents(): boolean {
    return this.isJudging && !this.isClosed && this.inflow!.holdsEvents;
  }

  get isReading(): boolean {
    return this.throttle?.obstacle === undefined;
  }

  get isBusy(): boolean {
    const isHolding = this.isEstablished && this.inflow?.isHolding === true;
    return this.openStreams > 0 || this.admission.unfinishedRequests > 0 || isHolding;
  }

  get waitsForLease(): boolean {
    return Boolean(this.leases?.waiting);
  }

  dispatch(frame: Frame): void {
    if (this.isClosed) return;
    try {
      this.router.route(frame);
    } catch (error) {
      this.onFault(error);
    }
  }

  checkOpen(): RSocketError | undefined {
    if (this.isClosed || (this.isJudging && this.cause)) return this.cause;
    return this.shutdown.isClosing
      ? failure(ErrorCode.REJECTED, 'The call was not sent: the connection is closing.')
      : undefined;
  }

  sendLeased(stream: Stream): void {
    if (this.leases) this.leases.send(stream);
    else stream.sendRequest();
  }

  admitLeased(isEvent: boolean): boolean {
    return this.leases?.admit(isEvent) ?? true;
  }

  onStreamClosed(stream: Stream): void {
    if (stream.id === 0) this.leases?.withdraw(stream);
    this.admission.forget(stream.id);
    this.shutdown.review();
  }

  forgetFragments(streamId: number): void {
    this.admission.forget(streamId);
  }

  announcePause(): void {
    if (this.isEstablished && this.output.link?.blocked === false) this.keepAlive.ping(true);
  }

  onEventTooLarge(): void {
    this.throttle?.review();
  }

  onOutputStuck(limit: string): void {
    const message = `The peer does not read, and holds the largest share of ${limit}.`;
    this.settings.logger.warn(`Closed a connection: ${message}`);
    this.output.link?.end();
    this.output.link?.onClose();
    this.terminate(failure(ErrorCode.CONNECTION_ERROR, message));
  }

  onFlushed(): void {
    if (!this.canPause && this.output.controlBytes > CONTROL_BYTES.client)
      this.output.link?.onClose(new Error('The peer does not read.'));
    this.keepAlive.pingIfDue();
    if (!this.isReading || this.inflow?.isHolding || this.output.link?.blocked) this.throttle?.review();
    this.shutdown.review();
  }

  onClosing(): void {
    this.notify('closing');
  }

  abortStreams(error: RSocketError, matches?: (stream: Stream) => boolean): void {
    for (const stream of this.streams.all()) if (!matches || matches(stream)) stream.abort(error);
  }

  abandonTasks(error: RSocketError, sparesEvents: boolean): number {
    return abandonTasks(this.tasks, error, sparesEvents);
  }

  /** The client has left its events behind. They run if SETUP is accepted, and then the connection ends. */
  private awaitVerdict(cause: RSocketError): void {
    this.detach(cause);
    for (const stream of this.streams.all()) this.guard(() => stream.fail(cause));
    this.leases?.failWaiting(cause);
  }

  private countReceived(streamId: number, length: number): void {
    const buffer = this.output.resumeBuffer!;
    if (streamId === 0) return;
    buffer.received += length;
    if (!this.streams.isPeers(streamId)) buffer.wasAnswered = true;
  }

  private onFault(error: unknown): void {
    const isPeers = error instanceof MalformedError;
    if (isPeers) this.settings.logger.warn(`Closed a connection: ${error.message}`);
    else logUnexpected(this.settings.logger, 'Closed a connection', error);
    this.abort(failure(ErrorCode.CONNECTION_ERROR, isPeers ? error.message : MASKED_MESSAGE, error));
  }

  private notify(event: ConnectionEvent): void {
    for (const observer of this.observers) this.guard(() => observer(event));
  }

  private guard(task: () => void): void {
    try {
      task();
    } catch (error) {
      logUnexpected(this.settings.logger, 'A listener failed', error);
    }
  }

  private startTimers(): void {
    this.leases?.start();
    this.keepAlive.start(() => {
      const obstacle = this.throttle?.obstacle;
      const time = `maxLifetimeMs (${this.keepAlive.lifetimeMs})`;
      if (obstacle)
        this.abort(failure(ErrorCode.CONNECTION_ERROR, `Nothing was read for ${time}: ${obstacle.reason}.`));
      else this.output.link!.onClose(new Error(`The peer was silent for ${time}.`));
    });
  }

  private detach(cause: RSocketError | undefined): TransportLink | undefined {
    const { link } = this.output;
    this.cause = cause;
    this.keepAlive.stop();
    this.leases?.stop();
    this.output.seal();
    this.output.attach(undefined);
    this.throttle?.review();
    return link;
  }
}
