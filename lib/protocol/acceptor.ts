import { decodeFrame } from '../frames/decode-frame.js';
import { encodeFrame } from '../frames/encode-frame.js';
import { Flag, type Frame, FrameType, frameTypeName, MAX_FRAME_BYTES, type SetupFrame } from '../frames/frame.js';
import { isPrintableAscii } from '../metadata/mime-types.js';
import { Connection } from './connection.js';
import { ErrorCode, errorToFrame, failure, isSetupRefusal, MASKED_MESSAGE, messageOf, RSocketError } from './errors.js';
import type { Responder } from './incoming.js';
import { Link, type LinkOwner } from './link.js';
import type { Timer } from './scheduler.js';
import { SessionStore } from './session-store.js';
import { logUnexpected, nameLimit, type Settings } from './settings.js';
import type { Transport } from './transport.js';

/** Decides on a SETUP. An RSocketError refuses it with that reason; any other error is logged and masked. */
export type Judge = (connection: Connection, setup: SetupFrame) => Responder | Promise<Responder>;

/** The server's side of the handshake, for all of its transports. */
export class Acceptor {
  readonly sessions: SessionStore;
  readonly handshakes = new Set<Handshake>();
  /** A connection stays here after it has closed for as long as its handlers run. */
  readonly connections = new Set<Connection>();
  /** Those of them that have closed. */
  readonly closed = new Set<Connection>();
  /** Transports that have not sent their first frame. */
  unnamed = 0;
  private isDraining = false;

  constructor(
    readonly settings: Settings,
    readonly judge: Judge,
  ) {
    this.sessions = new SessionStore(settings);
  }

  accept(transport: Transport): void {
    const { limits } = this.settings;
    const isFull = this.isFull();
    const handshake = new Handshake(this, transport);
    if (this.isDraining) handshake.dismiss();
    else if (isFull)
      handshake.refuse(ErrorCode.REJECTED_SETUP, `The server has ${nameLimit(limits, 'maxConnections')}.`);
  }

  /** Connections that have closed count only while their handlers, all together, are over `maxStreams`. */
  private isFull(): boolean {
    const { maxConnections, maxStreams } = this.settings.limits;
    const count = this.unnamed + this.connections.size - this.sessions.parkedCount;
    if (count < maxConnections) return false;
    let handlers = 0;
    for (const connection of this.closed) handlers += connection.incoming.taskCount;
    return handlers >= maxStreams || count - this.closed.size >= maxConnections;
  }

  /** Takes no more connections, and closes those that it has once their calls have finished. */
  async drain(): Promise<void> {
    this.isDraining = true;
    for (const handshake of this.handshakes) handshake.dismiss();
    const { gracePeriodMs } = this.settings;
    const drained = [...this.connections].map((connection) => {
      // No transport can reach a parked session any more.
      if (!connection.output.link) connection.terminate(failure(ErrorCode.CONNECTION_CLOSE, SHUTTING_DOWN));
      return connection.shutdown.drain(gracePeriodMs, SHUTTING_DOWN);
    });
    await Promise.all(drained);
  }
}

const SHUTTING_DOWN = 'The server is shutting down.';

/** One transport, from its arrival until it is accepted, resumed or refused. */
class Handshake implements LinkOwner {
  private readonly link: Link;
  private readonly timer: Timer;
  private connection: Connection | undefined;

  constructor(
    private readonly acceptor: Acceptor,
    transport: Transport,
  ) {
    const { limits } = acceptor.settings;
    acceptor.handshakes.add(this);
    acceptor.unnamed++;
    this.timer = setTimeout(
      () => this.refuse(ErrorCode.REJECTED_SETUP, `SETUP took longer than ${nameLimit(limits, 'setupTimeoutMs')}.`),
      limits.setupTimeoutMs,
    );
    this.link = new Link(transport, acceptor.settings, this);
    this.link.maxFrameBytes = limits.maxSetupBytes;
  }

  onOversized(length: number): void {
    const limit = nameLimit(this.acceptor.settings.limits, 'maxSetupBytes');
    this.refuse(ErrorCode.INVALID_SETUP, `The first frame claims ${length} bytes, over ${limit}. Is this RSocket?`);
  }

  onFrame(bytes: Uint8Array, start: number, end: number): void {
    let frame: Frame | undefined;
    try {
      // A copy, because parts of SETUP live as long as the connection.
      frame = decodeFrame(new Uint8Array(bytes.subarray(start, end)));
    } catch (error) {
      return this.refuse(ErrorCode.INVALID_SETUP, messageOf(error));
    }
    this.link.maxFrameBytes = MAX_FRAME_BYTES;
    if (frame?.streamId === 0 && frame.type === FrameType.SETUP) return this.onSetup(frame);
    if (frame?.streamId === 0 && frame.type === FrameType.RESUME) {
      const refusal = this.acceptor.sessions.resume(frame, this.link);
      return refusal ? this.end(refusal) : this.finish();
    }
    const found = frame ? `${frameTypeName(frame.type)} on stream ${frame.streamId}` : 'an unknown frame';
    this.refuse(ErrorCode.INVALID_SETUP, `The first frame must be SETUP or RESUME on stream 0, not ${found}.`);
  }

  onLinkClose(): void {
    this.finish();
  }

  refuse(errorCode: number, message: string): void {
    this.end(failure(errorCode, message));
  }

  /** Not a refusal: the client should try again, here or elsewhere. */
  dismiss(): void {
    this.refuse(ErrorCode.CONNECTION_ERROR, SHUTTING_DOWN);
  }

  private onSetup(setup: SetupFrame): void {
    const { acceptor } = this;
    const refusal = checkSetup(setup, acceptor);
    if (refusal) return this.end(refusal);
    const connection = (this.connection = new Connection('server', acceptor.settings, setup));
    acceptor.unnamed--;
    track(acceptor, connection);
    if (setup.token) acceptor.sessions.add(setup.token, connection);
    connection.attach(this.link);
    const accept = (responder: Responder): void => {
      this.finish();
      connection.establish(responder);
    };
    try {
      let verdict!: Responder | Promise<Responder>;
      acceptor.settings.scopes.fresh().run(() => (verdict = acceptor.judge(connection, setup)));
      if (!('then' in verdict)) return accept(verdict);
      void verdict.then(accept, (error) => this.onThrown(error));
      // A client that leaves while it is judged takes the timer with it.
      connection.observe((event) => event === 'closed' && this.finish());
    } catch (error) {
      this.onThrown(error);
    }
  }

  private onThrown(error: unknown): void {
    if (!(error instanceof RSocketError) || (error.isInternal && !isRefusal(error))) {
      logUnexpected(this.acceptor.settings.logger, 'A connect handler failed', error);
      return this.refuse(ErrorCode.REJECTED_SETUP, MASKED_MESSAGE);
    }
    const errorCode = isSetupRefusal(error.errorCode) ? error.errorCode : ErrorCode.REJECTED_SETUP;
    this.end(error.withCode(errorCode));
  }

  private end(error: RSocketError): void {
    this.finish();
    if (this.connection) return this.connection.abort(error);
    this.link.enqueue(encodeFrame(errorToFrame(0, error)));
    this.link.end();
  }

  private finish(): void {
    clearTimeout(this.timer);
    if (this.acceptor.handshakes.delete(this) && !this.connection) this.acceptor.unnamed--;
  }
}

function track({ connections, closed }: Acceptor, connection: Connection): void {
  connections.add(connection);
  connection.observe((event) => event === 'closed' && closed.add(connection));
  connection.shutdown.onceOver(() => connections.delete(connection) && closed.delete(connection));
}

/** As opposed to the failure of a call or a connection that the connect handler made itself. */
function isRefusal({ errorCode, remote }: RSocketError): boolean {
  return isSetupRefusal(errorCode) && !remote;
}

function checkSetup(setup: SetupFrame, { settings, sessions }: Acceptor): RSocketError | undefined {
  const { majorVersion, minorVersion, token } = setup;
  const wantsLease = (setup.flags & Flag.LEASE) !== 0;
  if (majorVersion !== 1) {
    return failure(ErrorCode.INVALID_SETUP, `This server speaks RSocket 1.0, not ${majorVersion}.${minorVersion}.`);
  }
  if (setup.keepAliveMs === 0 || setup.maxLifetimeMs === 0) {
    return failure(ErrorCode.INVALID_SETUP, 'The keepalive interval and the lifetime in SETUP must be above zero.');
  }
  if (!isPrintableAscii(setup.metadataMimeType + setup.dataMimeType)) {
    return failure(ErrorCode.INVALID_SETUP, 'The MIME types in SETUP must be printable ASCII.');
  }
  if (wantsLease && !settings.lease) return failure(ErrorCode.UNSUPPORTED_SETUP, "The server's lease option is off.");
  if (!wantsLease && settings.lease?.required) {
    return failure(ErrorCode.UNSUPPORTED_SETUP, 'The server takes only clients that honour leases.');
  }
  if (token && !settings.resume) return failure(ErrorCode.REJECTED_SETUP, "The server's resume option is off.");
  if (token?.length === 0) return failure(ErrorCode.INVALID_SETUP, 'The resume token is empty.');
  return token && sessions.has(token) ? failure(ErrorCode.REJECTED_SETUP, 'The resume token is in use.') : undefined;
}
