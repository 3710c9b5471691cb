import type { SetupFrame } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import type { Connection } from '../../protocol/connection.js';
import { ErrorCode, failure, messageOf } from '../../protocol/errors.js';
import type { Responder } from '../../protocol/stream/request-admission.js';
import type { MessagingConfig } from '../config.js';
import type { PeerSetup } from '../peer.js';
import { MessagingSession } from '../session.js';
import type { Envelope } from '../wire/envelope.js';
import { encodeHello, findBareEntries } from '../wire/hello.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import type { Expectation, Wire } from '../wire/wire.js';
import { refusalFor } from './connect-refusal.js';
import { Dispatcher, expectationOf } from './dispatcher.js';
import type { Router } from './router.js';
import { ServedCall } from './served-call.js';

/** A class, so that credentials stay out of a peer that is logged or serialised. */
class ReceivedSetup implements PeerSetup {
  readonly route: string | undefined;
  readonly metadata: MetadataValues;
  readonly dataMimeType: string;
  readonly metadataMimeType: string;
  readonly #data: Uint8Array;
  readonly #auth: PeerSetup['auth'];
  readonly #mimeType: string | undefined;
  readonly #wire: Wire;
  #expected: Expectation | undefined;

  constructor(frame: SetupFrame, envelope: Envelope, wire: Wire) {
    this.route = envelope.route;
    this.metadata = envelope.values;
    this.dataMimeType = frame.dataMimeType;
    this.metadataMimeType = frame.metadataMimeType;
    this.#data = frame.data;
    this.#auth = envelope.auth;
    this.#mimeType = envelope.mimeType;
    this.#wire = wire;
  }

  get auth(): PeerSetup['auth'] {
    return this.#auth;
  }

  get data(): unknown {
    return this.#wire.decode(this.#data, this.#mimeType, this.#expected, this.route ?? '');
  }

  /** From now on the data is read as the connect handler reads it. */
  static expect(setup: PeerSetup, expected: Expectation): void {
    (setup as ReceivedSetup).#expected = expected;
  }
}

/** Reads a SETUP, and tells a client that is this library that the server is too. Throws if it is invalid. */
export function openSession(
  config: MessagingConfig,
  connection: Connection,
  frame: SetupFrame,
  router: Router,
): [MessagingSession, Envelope] {
  if (!frame.dataMimeType.trim()) throw failure(ErrorCode.INVALID_SETUP, 'SETUP has no data MIME type.');
  const wire = new config.Wire(config, frame.dataMimeType, frame.metadataMimeType);
  let envelope: Envelope;
  try {
    envelope = wire.read(frame.metadata, wire.isComposite ? findBareEntries(frame.metadata) : undefined);
  } catch (cause) {
    throw failure(ErrorCode.INVALID_SETUP, `The metadata of SETUP can't be read. ${messageOf(cause)}`);
  }
  const session = new MessagingSession(config, connection, wire, new ReceivedSetup(frame, envelope, wire));
  if (envelope.hello?.from === 'client' && wire.isComposite) {
    session.markNative(envelope.hello);
    connection.streams.sender.pushMetadata(
      wire.encodeMetadata({ hello: encodeHello('server', config.settings.limits, router.order) })!,
    );
  }
  return [session, envelope];
}

/** Runs the connect handler, if the application has any. Throws or rejects to refuse the connection. */
export function admit(
  session: MessagingSession,
  envelope: Envelope,
  data: Uint8Array,
  router: Router,
): Responder | Promise<Responder> {
  const dispatcher = new Dispatcher(session, { router });
  if (router.connects.size === 0) return dispatcher;
  const match = router.connects.match(envelope.route ?? '');
  if (!match) {
    const what = envelope.route === undefined ? 'a SETUP without a route' : `the route ${quote(envelope.route)}`;
    throw failure(ErrorCode.REJECTED_SETUP, `No connect handler matches ${what}.`);
  }
  const expected = expectationOf(match.value, session.wire);
  ReceivedSetup.expect(session.setup, expected);
  let value: unknown;
  try {
    value = session.wire.decode(data, envelope.mimeType, expected, match.pattern);
  } catch (cause) {
    throw failure(ErrorCode.INVALID_SETUP, `The data of SETUP can't be read. ${messageOf(cause)}`);
  }
  return new Promise((resolve, reject) => {
    const call = new ServedCall(session, 'setup', envelope, match, undefined, session.config.settings.scopes.capture());
    call.onEnd((error) => {
      if (!error && call.admitsPeer) resolve(dispatcher);
      else reject(refusalFor(call, error));
    });
    call.start(value);
  });
}
