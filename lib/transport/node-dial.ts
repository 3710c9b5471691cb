import { once } from 'node:events';
import type { Agent, ClientRequest } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { domainToASCII } from 'node:url';
import { WebSocket } from 'ws';
import { markLasting } from '../protocol/errors.js';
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
    throw classify(error);
  }
  // With TLS 1.3, the server judges the client's certificate after the client has finished its handshake.
  if (scheme === 'tls') socket.once('error', (error) => socket.bytesRead === 0 && classify(error));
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
      reject(markLasting(new Error("This runtime's ws hides its socket. On Bun, use 1.4 or later, or tcp://.")));
      webSocket.terminate();
    });
  });
}

function classify(error: unknown): unknown {
  const { code = '', message } = error as NodeJS.ErrnoException;
  const isRefusal =
    /CERT|SSL|TLS|SIGNATURE|ISSUER|EPROTO/.test(code) || /server response: 40[0-57]|subprotocol/.test(message);
  return isRefusal ? markLasting(error) : error;
}
