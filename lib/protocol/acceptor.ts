import { decodeFrame } from '../frames/decode-frame.js';
import { encodeFrame } from '../frames/encode-frame.js';
import { Flag, type Frame, FrameType, frameTypeName, MAX_FRAME_BYTES, type SetupFrame } from '../frames/frame.js';
import { isPrintableAscii } from '../metadata/mime-types.js';
import { Connection } from './connection.js';
import {
  ErrorCode,
  errorToFrame,
  failure,
  isSetupRefusal,
  markPassing,
  MASKED_MESSAGE,
  messageOf,
  RSocketError,
} from './errors.js';
import type { Responder } from './stream/request-admission.js';
import { TransportLink, type LinkOwner } from './link/transport-link.js';
import { BULK, MemoryAccount } from './memory/account.js';
import { PeerTimeout } from './peer-timeout.js';
import { isDeliberate } from './refusals.js';
import { unref } from './scheduler.js';
import { ReadThrottle } from './intake/read-throttle.js';
import { SessionStore } from './session/session-store.js';
import { logUnexpected, nameLimit, type Settings } from './settings.js';
import type { Transport } from './link/transport.js';

/** Decides on a SETUP. An RSocketError refuses it with that reason; any other error is logged and masked. */
export type Judge = (connection: Connection, setup: SetupFrame) => Responder | Promise<Responder>;

/** The server's side of the handshake, for all of its transports. */
export class Acceptor {
  readonly sessions: SessionStore;
  readonly handshakes = new Set<Handshake>();
  /** A connection stays here after it has closed for as long as its handlers run. */
  readonly connections = new Set<Connection>();
  /** Those of them that have closed, or that this end is draining. */
  readonly closed = new Set<Connection>();
  /** Transports that have not sent their first frame. */
  unnamed = 0;
  private isDraining = false;

  constructor(
    readonly settings: Settings,
    readonly judge: Judge,
    private readonly maxAgeMs: number | undefined,
  ) {
    this.sessions = new SessionStore(settings);
  }

  accept(transport: Transport): void {
    const { limits } = this.settings;
    const isFull = this.isFull();
    const handshake = new Handshake(this, transport);
    if (this.isDraining) handshake.dismiss();
    else if (isFull)
      handshake.refuseForNow(ErrorCode.REJECTED_SETUP, `The server has ${nameLimit(limits, 'maxConnections')}.`);
  }

  /** The ages are spread, so that clients which came together don't all return together. */
  limitAge(connection: Connection): void {
    if (this.maxAgeMs === undefined || connection.isClosed) return;
    const dismiss = (): void =>
      connection.shutdown.dismiss(this.settings.gracePeriodMs, 'The connection has reached maxConnectionAgeMs.');
    const timer = unref(setTimeout(dismiss, this.maxAgeMs * (1 - Math.random() * AGE_JITTER)));
    connection.observe((event) => event === 'closed' && clearTimeout(timer));
  }

  /** Connections that have closed, or that this end is draining, count only while their handlers, all together, are over `maxStreams`. */
  private isFull(): boolean {
    const { maxConnections, maxStreams } = this.settings.limits;
    const count = this.unnamed + this.connections.size - this.sessions.parkedCount;
    if (count < maxConnections) return false;
    let handlers = 0;
    for (const connection of this.closed) handlers += connection.streams.tasks.size;
    return handlers >= maxStreams || count - this.closed.size >= maxConnections;
  }

  /** Takes no more connections, and closes those that it has once their calls have finished. */
  async drain(): Promise<void> {
    this.isDraining = true;
    const { gracePeriodMs } = this.settings;
    const endsAt = performance.now() + gracePeriodMs;
    const drain = (connection: Connection): Promise<void> => {
      // No transport can reach a parked session any more.
      if (!connection.hasLink) connection.terminate(failure(ErrorCode.CONNECTION_CLOSE, SHUTTING_DOWN));
      return connection.shutdown.drain('end', gracePeriodMs, SHUTTING_DOWN, Math.max(0, endsAt - performance.now()));
    };
    const verdicts = new Map<Connection | undefined, Promise<void> | undefined>();
    for (const handshake of this.handshakes) verdicts.set(handshake.connection, handshake.windUp(gracePeriodMs));
    await Promise.all([...this.connections].map((each) => verdicts.get(each)?.then(() => drain(each)) ?? drain(each)));
    this.settings.logger.flush();
  }
}

const AGE_JITTER = 0.2;
const SHUTTING_DOWN = 'The server is shutting down.';

/** One transport, from its arrival until it is accepted, resumed or refused. */
class Handshake implements LinkOwner {
  private readonly link: TransportLink;
  private readonly timeout: PeerTimeout;
  connection: Connection | undefined;
  /** For a large first frame, while it arrives. */
  private memory: MemoryAccount | undefined;

  constructor(
    private readonly acceptor: Acceptor,
    transport: Transport,
  ) {
    const { limits } = acceptor.settings;
    acceptor.handshakes.add(this);
    acceptor.unnamed++;
    this.timeout = new PeerTimeout(limits.setupTimeoutMs, () =>
      this.refuseForNow(ErrorCode.REJECTED_SETUP, `SETUP took longer than ${nameLimit(limits, 'setupTimeoutMs')}.`),
    );
    this.link = new TransportLink(transport, acceptor.settings, this);
    this.link.maxFrameBytes = limits.maxSetupBytes;
  }

  onPartialFrame(bytes: number): void {
    const { budget, onRelief } = this.acceptor.settings;
    const memory = (this.memory ??= new MemoryAccount(budget, 'server', onRelief));
    memory.add(bytes - memory.bytes);
    if (bytes === 0 || memory.keep(0, BULK)) return;
    onRelief('connection-closed');
    this.refuse(ErrorCode.CONNECTION_ERROR, `The server is near ${budget.name}.`);
  }

  onOversized(length: number): void {
    const limit = nameLimit(this.acceptor.settings.limits, 'maxSetupBytes');
    this.refuseForNow(
      ErrorCode.INVALID_SETUP,
      `The first frame claims ${length} bytes, over ${limit}. Is this RSocket?`,
    );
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

  /** Refuses for a limit or a failure of the server's own, and tells the client that this may pass. */
  refuseForNow(errorCode: number, message: string): void {
    this.end(markPassing(failure(errorCode, message)));
  }

  /** Not a refusal: the client should try again, here or elsewhere. */
  dismiss(): void {
    this.refuse(ErrorCode.CONNECTION_ERROR, SHUTTING_DOWN);
  }

  /** Dismisses the client, unless it has sent events: those get their verdict first, if that comes in time. */
  windUp(withinMs: number): Promise<void> | undefined {
    const { connection } = this;
    if (!connection?.holdsEarlyEvents) return void this.dismiss();
    const timer = setTimeout(() => this.dismiss(), withinMs);
    const verdict = new Promise<void>((resolve) =>
      connection.observe((event) => (event === 'established' || event === 'closed') && resolve()),
    );
    return verdict.then(() => clearTimeout(timer));
  }

  private onSetup(setup: SetupFrame): void {
    const { acceptor } = this;
    const refusal = checkSetup(setup, acceptor);
    if (refusal) return this.end(refusal);
    const connection = (this.connection = new Connection('server', acceptor.settings, setup, ReadThrottle));
    acceptor.unnamed--;
    track(acceptor, connection);
    if (setup.token) acceptor.sessions.add(setup.token, connection);
    connection.attach(this.link);
    const accept = (responder: Responder): void => {
      this.finish();
      connection.admission.responder = responder;
      connection.establish();
      acceptor.limitAge(connection);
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
      return this.refuseForNow(ErrorCode.REJECTED_SETUP, MASKED_MESSAGE);
    }
    const errorCode = isSetupRefusal(error.errorCode) ? error.errorCode : ErrorCode.REJECTED_SETUP;
    const refusal = error.withCode(errorCode);
    // An internal error that gets here is the library's own refusal, which is already marked if it passes.
    const isPassing = error.isPassing || (!error.isInternal && !isDeliberate(error));
    this.end(isPassing ? markPassing(refusal) : refusal);
  }

  private end(error: RSocketError): void {
    this.finish();
    if (this.connection) return this.connection.abort(error);
    this.link.enqueue(encodeFrame(errorToFrame(0, error)));
    this.link.end();
  }

  private finish(): void {
    this.timeout.stop();
    if (this.acceptor.handshakes.delete(this) && !this.connection) this.acceptor.unnamed--;
  }
}

function track({ connections, closed }: Acceptor, connection: Connection): void {
  connections.add(connection);
  connection.observe(
    (event) =>
      (event === 'closed' || (event === 'closing' && connection.shutdown.isDraining)) && closed.add(connection),
  );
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
  if (!token || !sessions.has(token)) return undefined;
  return markPassing(failure(ErrorCode.REJECTED_SETUP, 'The resume token is in use.'));
}
