import { toHex } from '../../frames/bytes.js';
import { encodeFrame } from '../../frames/encode-frame.js';
import { FrameType, type ResumeFrame } from '../../frames/frame.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import type { TransportLink } from '../link/transport-link.js';
import { type Resumable, sessionExpired } from './resumable.js';
import { PeerTimeout } from '../peer-timeout.js';
import { nameLimit, type Settings } from '../settings.js';

/** A server's resumable sessions, by token. */
export class SessionStore {
  private readonly sessions = new Map<string, Resumable>();
  private readonly parked = new Map<Resumable, PeerTimeout>();

  constructor(private readonly settings: Settings) {}

  get parkedCount(): number {
    return this.parked.size;
  }

  has(token: Uint8Array): boolean {
    return this.sessions.has(toHex(token));
  }

  add(token: Uint8Array, connection: Resumable): void {
    const key = toHex(token);
    this.sessions.set(key, connection);
    connection.observe((event) => {
      if (event === 'suspended') this.park(connection);
      if (event === 'resumed' || event === 'closed') this.unpark(connection);
      if (event === 'closed') this.sessions.delete(key);
    });
  }

  /** Moves a session to a new link, or says why not. The version is not checked: rsocket-js sends it swapped. */
  resume(frame: ResumeFrame, link: TransportLink): RSocketError | undefined {
    const connection = this.sessions.get(toHex(frame.token));
    if (!connection?.isEstablished) {
      return failure(ErrorCode.REJECTED_RESUME, 'The session is unknown: it has ended, or lives in another process.');
    }
    const buffer = connection.output.positions();
    const replay = frame.firstAvailablePosition <= buffer.received && buffer.framesFrom(frame.lastReceivedPosition);
    if (!replay) {
      const error = failure(ErrorCode.REJECTED_RESUME, "The session can't go on from the positions in RESUME.");
      connection.terminate(error);
      return error;
    }
    link.enqueue(encodeFrame({ type: FrameType.RESUME_OK, flags: 0, streamId: 0, position: buffer.received }));
    connection.attach(link, replay);
    return undefined;
  }

  private park(connection: Resumable): void {
    const { limits, logger, resume } = this.settings;
    if (this.parked.size < limits.maxParkedSessions) {
      const expire = (): void => connection.terminate(sessionExpired(connection));
      this.parked.set(connection, new PeerTimeout(resume!.sessionTimeoutMs, expire));
      return;
    }
    const message = `A session was not kept for resuming: ${nameLimit(limits, 'maxParkedSessions')} are waiting.`;
    logger.warn(message);
    connection.terminate(failure(ErrorCode.REJECTED_RESUME, message, connection.cause));
  }

  private unpark(connection: Resumable): void {
    this.parked.get(connection)?.stop();
    this.parked.delete(connection);
  }
}
