import { type ErrorFrame, Flag, type Frame, FrameType, MalformedError } from '../../frames/frame.js';
import { ErrorCode, errorFromFrame, failure, type RSocketError } from '../errors.js';
import type { RequestAdmission } from '../stream/request-admission.js';
import type { KeepAlive } from './keepalive.js';
import type { Leases } from './leases.js';
import type { Shutdown } from './shutdown.js';

export interface RouterHost {
  readonly role: 'client' | 'server';
  establish(): void;
  terminate(cause: RSocketError): void;
}

/** Hands each frame to the part that it concerns, and reads the peer's verdict on SETUP from them. */
export class FrameRouter {
  /** A refusal of SETUP after the sign that it was accepted. It is the cause if the transport then ends. */
  lateRefusal: RSocketError | undefined;

  constructor(
    private readonly host: RouterHost,
    private readonly admission: Pick<RequestAdmission, 'onFrame' | 'hasReplies'>,
    private readonly keepAlive: Pick<KeepAlive, 'onFrame' | 'wasAnswered'>,
    private readonly shutdown: Pick<Shutdown, 'onPeersClose'>,
    private readonly leases: Pick<Leases, 'onLease' | 'failWaiting'> | undefined,
  ) {}

  /** Throws a MalformedError for a frame that must end the connection. */
  route(frame: Frame): void {
    switch (frame.type) {
      case FrameType.KEEPALIVE:
        if (frame.streamId !== 0) return;
        this.keepAlive.onFrame(frame);
        if (this.host.role === 'client' && !(frame.flags & Flag.RESPOND)) this.host.establish();
        return;
      case FrameType.LEASE:
        if (frame.streamId === 0) this.leases?.onLease(frame);
        return;
      case FrameType.RESUME:
        if (this.host.role === 'server') throw new MalformedError('RESUME must be the first frame on a transport.');
        return;
      case FrameType.EXT:
        if (!(frame.flags & Flag.IGNORE)) throw new MalformedError(`Extension ${frame.extendedType} is not supported.`);
        return;
      default:
        if (frame.type === FrameType.ERROR && frame.streamId === 0) this.onPeersError(frame);
        else this.admission.onFrame(frame);
    }
  }

  private onPeersError(frame: ErrorFrame): void {
    const { host, admission } = this;
    const error = errorFromFrame(frame);
    if (frame.code === ErrorCode.CONNECTION_CLOSE) {
      this.shutdown.onPeersClose(error);
      return this.leases?.failWaiting(failure(ErrorCode.REJECTED, 'The call was not sent: the peer is closing.'));
    }
    const isHandshakeError = frame.code <= ErrorCode.REJECTED_RESUME;
    // A client that did not wait for its SETUP to be accepted may still hear that it wasn't.
    const isAccepted = host.role === 'server' || this.keepAlive.wasAnswered || admission.hasReplies;
    if (!isHandshakeError || !isAccepted) host.terminate(error);
    // rsocket-java 1.0.0 echoes a KEEPALIVE before it has judged SETUP.
    else if (host.role === 'client' && !admission.hasReplies) this.lateRefusal = error;
  }
}
