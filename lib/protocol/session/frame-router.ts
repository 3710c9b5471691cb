import { type ErrorFrame, Flag, type Frame, FrameType, MalformedError } from '../../frames/frame.js';
import type { ConnectionState } from '../connection-state.js';
import { ErrorCode, errorFromFrame, failure, MASKED_MESSAGE, type RSocketError } from '../errors.js';
import { logUnexpected } from '../settings.js';
import type { RequestAdmission } from '../stream/request-admission.js';
import type { RequestSender } from '../stream/request-sender.js';
import type { KeepAlive } from './keepalive.js';
import type { Shutdown } from './shutdown.js';

/** Hands each frame to the part that it concerns, and reads the peer's verdict on SETUP from them. */
export class FrameRouter {
  /** A refusal of SETUP after the sign that it was accepted. It is the cause if the transport then ends. */
  lateRefusal: RSocketError | undefined;

  constructor(
    private readonly state: ConnectionState,
    private readonly admission: RequestAdmission,
    private readonly sender: RequestSender,
    private readonly keepAlive: KeepAlive,
    private readonly shutdown: Shutdown,
  ) {}

  route(frame: Frame): void {
    if (this.state.isClosed) return;
    try {
      this.handOn(frame);
    } catch (error) {
      this.onFault(error);
    }
  }

  /** Ends the connection for a malformed frame, or for an error that nobody expected. */
  onFault(error: unknown): void {
    const { logger } = this.state.settings;
    const isPeers = error instanceof MalformedError;
    if (isPeers) logger.warn(`Closed a connection: ${error.message}`);
    else logUnexpected(logger, 'Closed a connection', error);
    this.state.abort(failure(ErrorCode.CONNECTION_ERROR, isPeers ? error.message : MASKED_MESSAGE, error));
  }

  private handOn(frame: Frame): void {
    switch (frame.type) {
      case FrameType.KEEPALIVE:
        if (frame.streamId !== 0) return;
        this.keepAlive.onFrame(frame);
        if (this.state.role === 'server' || frame.flags & Flag.RESPOND) return;
        this.sender.liftPresumedWindow();
        return this.state.establish();
      case FrameType.LEASE:
        if (frame.streamId === 0) this.sender.onLease(frame);
        return;
      case FrameType.RESUME:
        if (this.state.role === 'server') throw new MalformedError('RESUME must be the first frame on a transport.');
        return;
      case FrameType.EXT:
        if (!(frame.flags & Flag.IGNORE)) throw new MalformedError(`Extension ${frame.extendedType} is not supported.`);
        return this.sender.onWindowFrame(frame);
      default:
        if (frame.type === FrameType.ERROR && frame.streamId === 0) this.onPeersError(frame);
        else this.admission.onFrame(frame);
    }
  }

  private onPeersError(frame: ErrorFrame): void {
    const { state, admission } = this;
    const error = errorFromFrame(frame);
    if (frame.code === ErrorCode.CONNECTION_CLOSE) {
      this.shutdown.onPeersClose(error);
      return this.sender.onPeerClosing();
    }
    const isHandshakeError = frame.code <= ErrorCode.REJECTED_RESUME;
    // A client that did not wait for its SETUP to be accepted may still hear that it wasn't.
    const isAccepted = state.role === 'server' || this.keepAlive.wasAnswered || admission.hasReplies;
    if (!isHandshakeError || !isAccepted) state.terminate(error);
    // rsocket-java 1.0.0 echoes a KEEPALIVE before it has judged SETUP.
    else if (state.role === 'client' && !admission.hasReplies) this.lateRefusal = error;
  }
}
