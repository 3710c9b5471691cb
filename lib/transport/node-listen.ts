import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import * as http from 'node:http';
import * as https from 'node:https';
import * as net from 'node:net';
import * as tls from 'node:tls';
import { MAX_UINT31 } from '../frames/frame.js';
import { type Address, formatAddress, isSecure, isWebSocket } from './address.js';
import { DuplexTransport } from './node-duplex-transport.js';
import { HandshakeDeadlines } from './node-handshake-deadlines.js';
import { acceptUpgrades, type UpgradeOptions } from './node-upgrade.js';

export interface ListenerOptions extends UpgradeOptions {
  readonly tls: tls.TlsOptions | undefined;
  /** The deadline for the TLS handshake and for the upgrade request. */
  readonly setupTimeoutMs: number;
  readonly backlog: number;
  onError(error: Error): void;
}

/** A listening socket. */
export interface Listener {
  readonly server: net.Server;
  /** With the port that was bound. */
  readonly url: string;
  stopAccepting(): void;
  /** Cuts whatever is still connected. */
  destroy(): Promise<void>;
}

export async function listenOn(address: Address, options: ListenerOptions): Promise<Listener> {
  const server = createServer(address, options);
  // Sockets in the middle of a TLS or HTTP handshake are known to nobody else.
  const sockets = new Set<net.Socket>();
  function forget(this: net.Socket): void {
    sockets.delete(this);
  }
  server.on('connection', (socket: net.Socket) => sockets.add(socket.on('close', forget)));
  if (address.scheme === 'unix') await removeStaleSocket(address.path);
  const place = address.scheme === 'unix' ? { path: address.path } : { host: address.host, port: address.port };
  server.listen({ ...place, backlog: options.backlog });
  await once(server, 'listening');
  server.on('error', options.onError);
  const closed = new Promise<void>((resolve) => server.once('close', resolve));
  const { port = 0 } = server.address() as Partial<net.AddressInfo>;
  return {
    server,
    url: formatAddress({ ...address, port }),
    stopAccepting: () => void server.close(),
    destroy: () => {
      for (const socket of sockets) socket.destroy();
      return closed;
    },
  };
}

function createServer(address: Address, options: ListenerOptions): net.Server {
  const { setupTimeoutMs } = options;
  const accept = (socket: net.Socket): void => options.accept(new DuplexTransport(socket), socket);
  // Node's own timeouts are turned off here, since `deadlines` takes their place.
  const secure = isSecure(address) && { ...options.tls, handshakeTimeout: MAX_UINT31 };
  const noTimeouts = { headersTimeout: 0, requestTimeout: 0 };
  const deadlines = new HandshakeDeadlines();
  const firstStageMs = (secure && options.tls?.handshakeTimeout) || setupTimeoutMs;
  const onConnection = (socket: net.Socket): void => deadlines.start(socket, firstStageMs);
  if (!isWebSocket(address)) {
    if (!secure) return net.createServer(accept);
    const server = tls.createServer(secure, (socket) => {
      deadlines.stop(socket);
      accept(socket);
    });
    // Node reports a handshake that failed, but leaves its socket open.
    return server.on('connection', onConnection).on('tlsClientError', (_error, socket) => socket.destroy());
  }
  const server = secure ? https.createServer({ ...noTimeouts, ...secure }) : http.createServer(noTimeouts);
  server.on('connection', onConnection);
  server.on('secureConnection', (socket: net.Socket) => deadlines.start(socket, setupTimeoutMs));
  server.on('request', (_request, response: http.ServerResponse) => {
    response.writeHead(426, { upgrade: 'websocket', connection: 'close' }).end('This is an RSocket endpoint.\n');
  });
  acceptUpgrades(server, address.path, { ...options, onUpgradeRequest: ({ socket }) => deadlines.stop(socket) });
  return server;
}

/** A process that was killed leaves its socket file behind. One that still answers is left alone. */
async function removeStaleSocket(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats?.isSocket()) return;
  const probe = net.connect({ path });
  try {
    await once(probe, 'connect');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ECONNREFUSED') await unlink(path);
  }
  probe.destroy();
}
