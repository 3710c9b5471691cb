import { readUint31 } from '../frames/bytes.js';
import { decodeFrame, typeOf } from '../frames/decode-frame.js';
import { Flag, type Frame, type SetupFrame } from '../frames/frame.js';
import { quote } from '../frames/quote.js';
import { ConnectionState } from './connection-state.js';
import { ErrorCode, errorToFrame, failure, messageOf, type RSocketError } from './errors.js';
import type { ReadThrottle } from './intake/read-throttle.js';
import { RequestIntake } from './intake/request-intake.js';
import { OutputQueue } from './link/output-queue.js';
import { CONTROL_BYTES, type OutputObserver, type PeerTraits } from './link/output-scheduler.js';
import type { TransportInfo } from './link/transport.js';
import type { LinkOwner, TransportLink } from './link/transport-link.js';
import { MemoryAccount } from './memory/account.js';
import { ResumeBuffer } from './memory/resume-buffer.js';
import { FrameRouter } from './session/frame-router.js';
import { KeepAlive } from './session/keepalive.js';
import { Leases } from './session/leases.js';
import { Shutdown } from './session/shutdown.js';
import type { Settings } from './settings.js';
import { OpenStreams } from './stream/open-streams.js';
import { RequestAdmission } from './stream/request-admission.js';

/** What SETUP settled for the life of a connection. */
export type Terms = Pick<SetupFrame, 'flags' | 'keepAliveMs' | 'maxLifetimeMs' | 'token'>;

/**
 * An RSocket session, in either role. It makes its parts, hands each the others that it works with, and takes them
 * through the changes of its life together: a new transport, the verdict on SETUP, and the end.
 */
export class Connection extends ConnectionState implements LinkOwner, OutputObserver {
  readonly output: OutputQueue;
  readonly keepAlive: KeepAlive;
  readonly streams: OpenStreams;
  readonly admission: RequestAdmission;
  readonly shutdown: Shutdown;
  readonly intake: RequestIntake;
  /** Of the latest transport. */
  info: TransportInfo = {};
  /** A client's way to skip the wait for its next attempt to resume. */
  resumeNow: (() => void) | undefined;
  private readonly router: FrameRouter;

  /** @param Throttle Absent where reading can't be paused, as in a browser. A server needs it. */
  constructor(role: 'client' | 'server', settings: Settings, terms: Terms, Throttle: typeof ReadThrottle | undefined) {
    super(role, settings);
    const { resume, limits } = settings;
    const memory = new MemoryAccount(settings.budget, role, settings.onRelief);
    const resumeBuffer =
      terms.token && new ResumeBuffer(resume!.bufferBytes, resume!.bufferBytes + 2 * limits.maxBufferedBytes, memory);
    const output = (this.output = new OutputQueue(settings.fragmentBytes, resumeBuffer, memory, this));
    const keepAlive = (this.keepAlive = new KeepAlive(output, terms.keepAliveMs, terms.maxLifetimeMs));
    const streams = (this.streams = new OpenStreams(this, output, memory));
    if (terms.flags & Flag.LEASE) streams.sender.leases = new Leases(this, memory, output, streams);
    this.admission = new RequestAdmission(streams, Throttle !== undefined);
    this.shutdown = new Shutdown(streams, keepAlive);
    this.router = new FrameRouter(this, this.admission, streams.sender, keepAlive, this.shutdown);
    this.intake = this.shutdown.intake = new RequestIntake(streams, this.router, terms.maxLifetimeMs);
    this.intake.throttle = Throttle && new Throttle(this.intake, streams, keepAlive);
  }

  get hasLink(): boolean {
    return this.output.link !== undefined;
  }

  /** Whether events wait for the verdict on SETUP. */
  get holdsEarlyEvents(): boolean {
    return this.isAwaitingSetupHandler && !this.isClosed && this.intake.gate?.hasEvents === true;
  }

  setPeerTraits(traits: PeerTraits): void {
    const { sender } = this.streams;
    this.output.peer = traits;
    if (traits.hasWindow === false) return sender.liftPresumedWindow();
    sender.openWindow(traits.hasWindow ? undefined : this.keepAlive);
    if (traits.hasWindow) this.intake.openWindow();
  }

  /** Puts the session on a link, in place of any that it has, and sends `replay` before anything else. */
  attach(link: TransportLink, replay: readonly Uint8Array[] = []): void {
    const { output, intake } = this;
    // The client may notice a dead transport long before this end does.
    const old = output.link && this.detach(undefined);
    old?.end();
    old?.onClose();
    link.owner = this;
    this.info = link.transport.info;
    this.cause = undefined;
    for (const chunk of replay) link.enqueue(chunk);
    output.attach(link);
    if (this.isEstablished) intake.window?.onNewLink();
    this.streams.sender.onNewLink();
    intake.review();
    if (!this.isAwaitingSetupHandler) this.startTimers();
    const hasBacklog = output.queuedBytes > 0;
    output.flush();
    if (!this.isEstablished) return;
    // Producers may be waiting for a replay to be acknowledged. Without one, stay quiet: a Go client may hang up on a
    // frame that follows RESUME_OK at once.
    if (replay.length > 0 || (hasBacklog && output.resumeBuffer!.bytes > 0)) this.keepAlive.ping();
    this.notify('resumed');
    output.wake();
  }

  /** On a server, the frames that were held meanwhile now go to the responder. */
  establish(): void {
    if (this.isEstablished || this.isClosed || this.isClosing) return;
    this.isEstablished = true;
    if (this.role === 'server' && this.hasLink) this.settings.scopes.fresh().run(() => this.startTimers());
    this.notify('established');
    if (this.hasLink) this.intake.review();
    else this.terminate(this.cause!);
  }

  abort(error: RSocketError): void {
    if (this.isClosed) return;
    this.output.releaseAll();
    this.output.writeFrame(errorToFrame(0, error));
    this.terminate(error);
  }

  terminate(cause: RSocketError): void {
    if (this.isClosed) return;
    const { output, streams, shutdown } = this;
    const { logger, budget } = this.settings;
    const lost = this.intake.runLastEvents();
    if (lost > 0) logger.warn(`Dropped ${lost} events of a connection that ended near ${budget.name}.`);
    if (this.isClosed) return;
    this.isClosed = true;
    output.close();
    const link = this.detach(cause);
    this.intake.close();
    streams.fragments?.clear();
    this.notify('closed');
    streams.tasks.onDisconnect(cause);
    streams.failAll(cause);
    const unsent = output.failEvents(cause);
    if (unsent > 0) logger.warn(`Could not send ${unsent} events: ${quote(cause.message)}`);
    if (!link) return shutdown.onLinkGone();
    link.end(() => shutdown.onLinkGone(), cause.errorCode === ErrorCode.CONNECTION_CLOSE ? shutdown.lingerMs : 0);
  }

  // What the link reports.

  onFrame(bytes: Uint8Array, start: number, end: number): void {
    let frame: Frame | undefined;
    try {
      frame = decodeFrame(bytes, start, end);
    } catch (error) {
      return this.router.onFault(error);
    }
    if (this.output.resumeBuffer) this.countReceived(readUint31(bytes, start), end - start);
    if (frame && !this.isClosed) this.intake.onFrame(frame, bytes, start, end);
  }

  onPartialFrame(bytes: number): void {
    this.intake.throttle?.onPartialFrame(bytes);
  }

  onSkipped(header: Uint8Array, length: number): void {
    const streamId = readUint31(header, 0);
    if (this.output.resumeBuffer) this.countReceived(streamId, length);
    this.streams.onNoRoom(streamId, typeOf(header), this.settings.budget.name);
  }

  onLinkDrain(): void {
    this.output.flush();
    this.guard(() => this.output.wake());
  }

  onLinkClose(error: Error | undefined): void {
    const message = error ? `The connection was lost: ${messageOf(error)}` : 'The connection was closed by the peer.';
    const { lateRefusal } = this.router;
    const cause = lateRefusal ?? this.shutdown.reason ?? failure(ErrorCode.CONNECTION_ERROR, message, error);
    if (this.holdsEarlyEvents && !this.isClosing) {
      // The client has left its events behind. They run if SETUP is accepted, and then the connection ends.
      this.detach(cause);
      return this.streams.failAll(cause);
    }
    if (!this.isEstablished || !this.shutdown.mayResume || lateRefusal) return this.terminate(cause);
    this.detach(cause);
    this.notify('suspended');
    this.shutdown.review();
  }

  // What the parts report.

  onBacklog(): void {
    this.intake.review();
  }

  onProgress(): void {
    const { output, intake } = this;
    // The peer can't be heard while reading is paused, so progress on this side stands in for its signs of life.
    if (!output.isReading && output.link) output.link.heard = true;
    if (intake.isWaiting) intake.reviewSoon();
    this.shutdown.review();
  }

  onFlushed(): void {
    const { output, intake } = this;
    if (!intake.throttle && output.controlBytes > CONTROL_BYTES.client)
      output.link?.onClose(new Error('The peer does not read.'));
    this.keepAlive.pingIfDue();
    // A flush may happen inside a write of the application's, so only pausing is decided at once.
    if (intake.isWaiting) intake.reviewSoon();
    if (output.link?.blocked) intake.throttle?.review();
    this.shutdown.review();
  }

  onOutputStuck(limit: string): void {
    const message = `The peer does not read, and holds the largest share of ${limit}.`;
    this.settings.logger.warn(`Closed a connection: ${message}`);
    this.output.link?.end();
    this.output.link?.onClose();
    this.terminate(failure(ErrorCode.CONNECTION_ERROR, message));
  }

  private countReceived(streamId: number, length: number): void {
    const buffer = this.output.resumeBuffer!;
    if (streamId === 0) return;
    buffer.received += length;
    if (!this.streams.isPeers(streamId)) buffer.wasAnswered = true;
  }

  private startTimers(): void {
    this.streams.sender.leases?.start();
    this.keepAlive.start(() => {
      const obstacle = this.intake.throttle?.obstacle;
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
    this.streams.sender.leases?.stop();
    this.output.seal();
    this.output.attach(undefined);
    this.intake.throttle?.review();
    this.intake.review();
    return link;
  }
}
