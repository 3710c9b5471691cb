import { ByteWriter } from '../frames/byte-writer.js';
import { encodeFrame } from '../frames/encode-frame.js';
import { Flag, FrameType, type PayloadInit, type SetupFrame } from '../frames/frame.js';
import { abortWith, whenAborted } from './abort-listeners.js';
import { Connection } from './connection.js';
import { ErrorCode, failure, markDefinite, messageOf, RSocketError } from './errors.js';
import { TransportLink } from './link/transport-link.js';
import { PeerTimeout } from './peer-timeout.js';
import type { ConnectionEvent } from './session/events.js';
import type { ReadThrottle } from './intake/read-throttle.js';
import { keepResuming } from './session/resumer.js';
import { nameLimit, type Runtime, type Settings } from './settings.js';
import type { Dial } from './link/transport.js';

export interface ClientRuntime extends Runtime {
  /** Only where a socket can stop reading, so that browsers don't load it. */
  readonly ReadThrottle?: typeof ReadThrottle;
}

/** What a client says in every SETUP. */
export interface ClientSettings extends Settings, ClientRuntime {
  readonly keepAliveMs: number;
  readonly maxLifetimeMs: number;
  readonly dataMimeType: string;
  readonly metadataMimeType: string;
}

export interface Attempt {
  readonly dial: Dial;
  /** Where `dial` leads, for error messages. It holds no credentials. */
  readonly address: string;
  /** Whether to wait for the echo of a KEEPALIVE, which is the only sign that SETUP was accepted. */
  readonly probe: boolean;
  readonly signal?: AbortSignal | undefined;
  setup(): PayloadInit | Promise<PayloadInit>;
  /** Gets the connection before any frame can arrive on it. */
  prepare(connection: Connection): void;
}

/** The client's side of the handshake. Rejects with an RSocketError. */
export function openConnection(settings: ClientSettings, attempt: Attempt): Promise<Connection> {
  const { limits } = settings;
  const controller = new AbortController();
  let connection: Connection | undefined;
  let settle: (error?: RSocketError) => void;
  const giveUp = (reason: RSocketError): void => {
    settle(reason);
    abortWith(controller, reason);
    connection?.terminate(reason);
  };
  // Even an RSocketError is wrapped: one that `headers()` throws tells of another connection than this.
  const fail = (cause: unknown): void =>
    giveUp(failure(ErrorCode.CONNECTION_ERROR, `Could not connect to ${attempt.address}: ${messageOf(cause)}`, cause));
  const onAbort = (): void => {
    const reason: unknown = attempt.signal!.reason;
    if (reason instanceof RSocketError) giveUp(reason);
    else fail(reason);
  };
  const onTimeout = (): void => fail(new Error(`It took longer than ${nameLimit(limits, 'setupTimeoutMs')}.`));

  async function start(): Promise<void> {
    if (attempt.signal?.aborted) return onAbort();
    let frame: SetupFrame;
    let encoded: Uint8Array;
    try {
      frame = setupFrame(settings, await attempt.setup());
      encoded = encodeFrame(frame);
    } catch (cause) {
      throw markDefinite(new Error(`Its setup failed: ${messageOf(cause)}`, { cause }));
    }
    if (controller.signal.aborted) return;
    const transport = await attempt.dial(controller.signal);
    const opened = new Connection('client', settings, frame, settings.ReadThrottle);
    const link = new TransportLink(transport, settings, opened);
    if (controller.signal.aborted) return link.onClose();
    connection = opened;
    attempt.prepare(opened);
    const onEvent = (event: ConnectionEvent): void => {
      if (event !== 'established' && event !== 'closed') return;
      // Else the connection would keep all of this attempt alive.
      opened.unobserve(onEvent);
      settle(event === 'closed' ? opened.cause : undefined);
    };
    opened.observe(onEvent);
    if (frame.token) keepResuming(opened, frame.token, attempt.dial);
    opened.attach(link, [encoded]);
    if (attempt.probe) opened.keepAlive.ping();
    else opened.establish();
  }

  return new Promise((resolve, reject) => {
    const timeout = new PeerTimeout(limits.setupTimeoutMs, onTimeout);
    const stopListening = attempt.signal && whenAborted(attempt.signal, onAbort);
    settle = (error) => {
      timeout.stop();
      stopListening?.();
      if (error) reject(error);
      else resolve(connection!);
    };
    // The connection outlives the call that it is opened for, and serves others.
    settings.scopes.fresh().run(() => void start().catch(fail));
  });
}

function setupFrame(settings: ClientSettings, { data = '', metadata }: PayloadInit): SetupFrame {
  const { keepAliveMs, maxLifetimeMs, dataMimeType, metadataMimeType, lease, resume } = settings;
  const token = resume && new ByteWriter().append(resume.token()).view();
  if (token && (token.length === 0 || token.length > 0xffff))
    throw new RangeError('resume.token must give 1 to 65535 bytes.');
  return {
    type: FrameType.SETUP,
    flags: lease ? Flag.LEASE : 0,
    streamId: 0,
    majorVersion: 1,
    minorVersion: 0,
    keepAliveMs,
    maxLifetimeMs,
    token,
    metadataMimeType,
    dataMimeType,
    metadata,
    data: new ByteWriter().append(data).view(),
  };
}
