import { decodeFrame } from '../../frames/decode-frame.js';
import { encodeFrame } from '../../frames/encode-frame.js';
import { type Frame, FrameType } from '../../frames/frame.js';
import {
  ErrorCode,
  errorFromFrame,
  errorToFrame,
  failure,
  isSetupRefusal,
  isLasting,
  messageOf,
  type RSocketError,
} from '../errors.js';
import { TransportLink, type LinkOwner } from '../link/transport-link.js';
import { PeerTimeout } from '../peer-timeout.js';
import { backoffMs, STABLE_MS, type Timer } from '../scheduler.js';
import { type Resumable, sessionExpired } from './resumable.js';
import type { Dial } from '../link/transport.js';

const MIN_RETRY_MS = 20;
const MAX_RETRY_MS = 2000;

/** Finds a client's session a new transport whenever it loses one. */
export function keepResuming(connection: Resumable, token: Uint8Array, dial: Dial): void {
  const resumer = new Resumer(connection, token, dial);
  connection.resumeNow = () => resumer.hurry();
  connection.observe((event) => {
    if (event === 'suspended') resumer.start();
    if (event === 'resumed' || event === 'closed') resumer.stop();
  });
}

class Resumer implements LinkOwner {
  private expiry: PeerTimeout | undefined;
  private expiresAt = 0;
  /** The sum of the session's positions at the latest cut. */
  private progress = -1;
  /** When the latest transport counts as having worked without carrying anything. */
  private stableAt = Infinity;
  /** The wait for the next attempt. */
  private timer: Timer | undefined;
  private attemptTimeout: PeerTimeout | undefined;
  private dialing: AbortController | undefined;
  private link: TransportLink | undefined;
  private retries = 0;

  constructor(
    private readonly connection: Resumable,
    private readonly token: Uint8Array,
    private readonly dial: Dial,
  ) {}

  start(): void {
    const { connection } = this;
    const { received, firstAvailable } = connection.output.positions();
    const hasWorked = connection.keepAlive.delivery.wasAnswered || performance.now() >= this.stableAt;
    // A resumption that got nothing through does not count, or a frame that a proxy cuts at would be sent for ever.
    if (received + firstAvailable !== this.progress || hasWorked) {
      this.retries = 0;
      this.expiresAt = performance.now() + connection.settings.resume!.sessionTimeoutMs;
    }
    this.progress = received + firstAvailable;
    const expire = (): void => connection.terminate(sessionExpired(connection));
    this.expiry = new PeerTimeout(Math.max(0, this.expiresAt - performance.now()), expire);
    this.retry();
  }

  stop(): void {
    this.expiry?.stop();
    this.dropAttempt();
  }

  hurry(): void {
    if (this.connection.isClosed || this.dialing || this.link) return;
    this.retries = 0;
    this.retry();
  }

  onFrame(bytes: Uint8Array, start: number, end: number): void {
    let frame: Frame | undefined;
    try {
      frame = decodeFrame(bytes, start, end);
    } catch {
      return this.retry();
    }
    if (frame?.type === FrameType.RESUME_OK) return this.resume(frame.position);
    if (frame?.type !== FrameType.ERROR) return this.retry();
    const error = errorFromFrame(frame);
    if (frame.code === ErrorCode.REJECTED_RESUME) this.connection.terminate(error);
    // A server that knows nothing of resuming finds RESUME an invalid or unsupported SETUP.
    else if (isSetupRefusal(frame.code) && frame.code !== ErrorCode.REJECTED_SETUP) {
      this.connection.terminate(error.withCode(ErrorCode.REJECTED_RESUME));
    } else this.retry();
  }

  onLinkClose(): void {
    this.retry();
  }

  private retry(): void {
    this.dropAttempt();
    this.timer = setTimeout(() => void this.attempt(), backoffMs(this.retries++, MIN_RETRY_MS, MAX_RETRY_MS));
  }

  private async attempt(): Promise<void> {
    const { settings } = this.connection;
    const { signal } = (this.dialing = new AbortController());
    this.attemptTimeout = new PeerTimeout(settings.limits.setupTimeoutMs, () => this.retry());
    let error: RSocketError | undefined;
    const transport = await this.dial(signal).catch(
      (cause: unknown) =>
        void (error = failure(ErrorCode.CONNECTION_ERROR, `Could not resume: ${messageOf(cause)}`, cause)),
    );
    if (signal.aborted) return transport && new TransportLink(transport, settings, this).end();
    this.dialing = undefined;
    if (!transport) return isLasting(error!) ? this.connection.terminate(error!) : this.retry();
    const { received, firstAvailable } = this.connection.output.positions();
    this.link = new TransportLink(transport, settings, this);
    this.link.enqueue(
      encodeFrame({
        type: FrameType.RESUME,
        flags: 0,
        streamId: 0,
        majorVersion: 1,
        minorVersion: 0,
        token: this.token,
        lastReceivedPosition: received,
        firstAvailablePosition: firstAvailable,
      }),
    );
    this.link.flush();
  }

  private resume(position: number): void {
    const { connection } = this;
    const link = this.link!;
    const replay = connection.output.positions().framesFrom(position);
    if (replay) {
      this.link = undefined;
      this.stableAt = replay.length > 0 ? Infinity : performance.now() + STABLE_MS;
      return connection.attach(link, replay);
    }
    const error = failure(ErrorCode.REJECTED_RESUME, `The session can't go on from the server's position ${position}.`);
    link.enqueue(encodeFrame(errorToFrame(0, error, ErrorCode.CONNECTION_ERROR)));
    connection.terminate(error);
  }

  private dropAttempt(): void {
    clearTimeout(this.timer);
    this.attemptTimeout?.stop();
    this.dialing?.abort();
    this.link?.end();
    this.dialing = this.link = undefined;
  }
}
