import { isBytes } from '../frames/bytes.js';
import type { PayloadInit } from '../frames/frame.js';
import { aBoolean, anObject, aString, must, shaped, typeOr } from '../messaging/options/check.js';
import {
  CONNECTION_OPTIONS,
  type ConnectionOptions,
  resolveClientSettings,
  SETUP_OPTIONS,
  type SetupOptions,
} from '../messaging/options/connection-options.js';
import type { Target } from '../messaging/client/session-opener.js';
import { openConnection } from '../protocol/connector.js';
import { RSocketConnection } from '../protocol/raw/raw-connection.js';
import { RawResponder, type RSocketResponder } from '../protocol/raw/raw-responder.js';
import { parseAddress } from '../transport/address.js';
import { urlOption } from './address-options.js';
import { checkAddresses, duplexTarget, NODE_DIAL_OPTIONS, type NodeDialOptions, targetAt } from './dial-options.js';
import { NODE_RUNTIME } from './runtime.js';

export interface ConnectOptions extends ConnectionOptions, SetupOptions, NodeDialOptions {
  /** `tcp://`, `tls://`, `ws://`, `wss://` or `unix://`. */
  url?: string;
  /** The payload of SETUP. */
  setup?: PayloadInit;
  /** Answers the server's requests. Default: they are REJECTED. */
  responder?: RSocketResponder;
  /** Waits for the echo of a KEEPALIVE, so that a refused SETUP rejects. Default: true. */
  probe?: boolean;
  /** Gives up connecting. It has no effect afterwards. */
  signal?: AbortSignal;
}

const someBytes = must('a Uint8Array', isBytes);
const checkOptions = shaped<ConnectOptions>({
  ...CONNECTION_OPTIONS,
  ...SETUP_OPTIONS,
  ...NODE_DIAL_OPTIONS,
  url: aString,
  setup: shaped<PayloadInit>({ data: typeOr('string', someBytes), metadata: someBytes }),
  responder: anObject,
  probe: aBoolean,
  signal: anObject,
});

/** Opens one connection with raw payloads. It resumes if asked to, but never sets up afresh. */
export async function connect(options: ConnectOptions): Promise<RSocketConnection> {
  checkOptions(options, '');
  const { setup = {}, responder, probe = true, signal } = options;
  const { url: address, dial } = targetOf(options);
  const connection = await openConnection(resolveClientSettings(options, NODE_RUNTIME), {
    dial,
    address,
    probe,
    signal,
    setup: () => setup,
    prepare: (opened) => void (opened.admission.responder = responder && new RawResponder(opened, responder)),
  });
  return new RSocketConnection(connection);
}

function targetOf(options: ConnectOptions): Target {
  if (options.duplex) return duplexTarget(options);
  const address = parseAddress(urlOption(options));
  checkAddresses([address], options);
  return targetAt(address, options);
}
