import { ErrorCode, failure, type RSocketError } from '../errors.js';
import type { OutputQueue } from '../link/output-queue.js';
import type { TransportLink } from '../link/transport-link.js';
import type { Settings } from '../settings.js';
import type { ConnectionEvent } from './events.js';
import type { KeepAlive } from './keepalive.js';

/** What resuming needs of a connection, on either side. */
export interface Resumable {
  readonly settings: Settings;
  readonly cause: RSocketError | undefined;
  readonly isEstablished: boolean;
  readonly isClosed: boolean;
  /** A client's way to skip the wait for its next attempt. */
  resumeNow: (() => void) | undefined;
  readonly keepAlive: KeepAlive;
  readonly output: OutputQueue;
  observe(observer: (event: ConnectionEvent) => void): void;
  /** Puts it on a link, in place of any that it has, and sends `replay` before anything else. */
  attach(link: TransportLink, replay: readonly Uint8Array[]): void;
  terminate(cause: RSocketError): void;
}

/** The error for the streams of a session that was without a transport for too long. */
export function sessionExpired({ settings, cause }: Resumable): RSocketError {
  const limit = `resume.sessionTimeoutMs (${settings.resume!.sessionTimeoutMs})`;
  return failure(ErrorCode.REJECTED_RESUME, `The session was not resumed within ${limit}.`, cause);
}
