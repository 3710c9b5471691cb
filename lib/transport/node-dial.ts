import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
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
}

export async function dial(address: Address, options: DialOptions, signal: AbortSignal): Promise<Transport> {
  const name = address.serverName ?? address.host;
  const tls = { servername: isIP(name) ? undefined : name, ...options.tls };
  if (isWebSocket(address)) {
    const host = address.serverName && { host: `${address.serverName}:${address.port}` };
    const headers = typeof options.headers === 'function' ? await options.headers() : options.headers;
    return dialWebSocket(address, { ...tls, headers: { ...host, ...headers } }, signal);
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
  return new DuplexTransport(socket);
}

function dialWebSocket(address: Address, options: object, signal: AbortSignal): Promise<Transport> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const webSocket = new WebSocket(formatAddress(address) + address.query, { ...options, ...WS_OPTIONS });
    let socket: Duplex;
    signal.addEventListener('abort', () => webSocket.readyState === WebSocket.CONNECTING && webSocket.terminate());
    webSocket.on('error', (error) => reject(classify(error)));
    webSocket.once('upgrade', (response) => (socket = response.socket));
    webSocket.once('open', () => resolve(new NodeWebSocketTransport(webSocket, socket)));
  });
}

function classify(error: unknown): unknown {
  const { code = '', message } = error as NodeJS.ErrnoException;
  const isRefusal = /CERT|SSL|TLS|SIGNATURE|ISSUER|EPROTO/.test(code) || /server response: 40[0-5]/.test(message);
  return isRefusal ? markLasting(error) : error;
}
