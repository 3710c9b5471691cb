import { once } from 'node:events';
import type { Agent, ClientRequest } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { domainToASCII } from 'node:url';
import { WebSocket } from 'ws';
import { markDefinite } from '../protocol/errors.js';
import type { Transport } from '../protocol/link/transport.js';
import { type Address, formatAddress, isWebSocket } from './address.js';
import { DuplexTransport } from './node-duplex-transport.js';
import { NodeWebSocketTransport, WS_OPTIONS } from './node-websocket-transport.js';

export interface DialOptions {
  /** For `tls://` and `wss://`, as `tls.connect` takes them. The server's certificate is verified by default. */
  tls?: ConnectionOptions;
  /** Headers for the WebSocket upgrade request, or a function that gives them afresh for each one. */
  headers?: Record<string, string> | (() => Record<string, string> | Promise<Record<string, string>>);
  /** The WebSocket subprotocols to ask for. The server must choose one. Default: none. */
  protocols?: string | readonly string[];
  /** Makes the sockets for `ws://` and `wss://`: through a proxy, for instance. */
  agent?: Agent;
}

/** Bun replaces `ws` with its own, which runs on a socket of `node:http` only if the request is asked for. */
const CLIENT_OPTIONS = { ...WS_OPTIONS, finishRequest: (request: ClientRequest): void => void request.end() };

export async function dial(address: Address, options: DialOptions, signal: AbortSignal): Promise<Transport> {
  const given = address.serverName ?? address.host;
  const name = domainToASCII(given) || given;
  // SNI takes no address, and no trailing dot (RFC 6066).
  const tls = { servername: isIP(name) ? undefined : name.replace(/\.$/, ''), ...options.tls };
  if (isWebSocket(address)) {
    const host = address.serverName && { host: `${name}:${address.port}` };
    const headers = typeof options.headers === 'function' ? await options.headers() : options.headers;
    const { agent, protocols = [] } = options;
    const request = { ...tls, ...(agent && { agent }), headers: { ...host, ...headers } };
    return dialWebSocket(address, [protocols].flat(), request, signal);
  }
  const { scheme, host, port, path } = address;
  const socket: Socket =
    scheme === 'tls' ? connectTls({ ...tls, host, port }) : connect(scheme === 'unix' ? { path } : { host, port });
  try {
    await once(socket, scheme === 'tls' ? 'secureConnect' : 'connect', { signal });
  } catch (error) {
    socket.on('error', () => undefined).destroy();
    throw classify(error as Error);
  }
  // With TLS 1.3, the server judges the client's certificate after the client has finished its handshake.
  if (scheme === 'tls') socket.once('error', (error: Error) => socket.bytesRead === 0 && classify(error));
  return new DuplexTransport(socket);
}

function dialWebSocket(
  address: Address,
  protocols: string[],
  options: object,
  signal: AbortSignal,
): Promise<Transport> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const webSocket = new WebSocket(formatAddress(address) + address.query, protocols, {
      ...options,
      ...CLIENT_OPTIONS,
    });
    signal.addEventListener('abort', () => webSocket.readyState === WebSocket.CONNECTING && webSocket.terminate());
    webSocket.on('error', (error) => reject(classify(error)));
    let socket: Duplex | undefined;
    webSocket.once('upgrade', (response) => (socket = response.socket));
    webSocket.once('open', () => {
      if (socket) return resolve(new NodeWebSocketTransport(webSocket, socket, 'client'));
      reject(markDefinite(new Error("This runtime's ws hides its socket. On Bun, use 1.4 or later, or tcp://.")));
      webSocket.terminate();
    });
  });
}

/** The codes of a certificate that this end does not accept, and of the alerts by which a server rejects ours. */
const CERTIFICATE_CODE = /CERT|CRL|ISSUER|LEAF_SIGNATURE|(UNKNOWN|INVALID)_CA$|INVALID_PURPOSE|PATH_LENGTH/;
/** An alert that meets a write has the code EPROTO, and only its message names it. */
const REFUSAL_MESSAGE = /alert (\w+ )?certificate|alert unknown ca|server response: 40[13]/;

/** Only a rejected certificate, 401 and 403 are lasting. A proxy may cause the other definite failures for a while. */
function classify(error: NodeJS.ErrnoException): Error {
  const { code = '', message } = error;
  const isLasting = CERTIFICATE_CODE.test(code) || REFUSAL_MESSAGE.test(message);
  const isDefinite = /SSL|TLS|SIGNATURE|EPROTO/.test(code) || /server response: 40[0-57]|subprotocol/.test(message);
  return isLasting || isDefinite ? markDefinite(error, { isLasting }) : error;
}
