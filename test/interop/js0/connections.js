import { Buffer } from 'node:buffer';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout } from 'node:timers';
import { URL } from 'node:url';
import core from 'rsocket-core';
import tcpClient from 'rsocket-tcp-client';
import tcpServer from 'rsocket-tcp-server';
import wsClient from 'rsocket-websocket-client';
import wsServer from 'rsocket-websocket-server';
import { WebSocket, WebSocketServer } from 'ws';
import { UNBOUNDED } from '../js-common/collector.js';
import { event } from '../js-common/commands.js';
import { Outbox } from '../js-common/outbox.js';
import { MIME_TYPES } from '../js-common/payloads.js';
import { admit } from '../js-common/routes.js';
import { quiet } from '../js-common/sockets.js';
import { flowable, responder, routed } from './routes.js';

const { BufferEncoders, Lease, Leases, RSocketClient, RSocketResumableTransport, RSocketServer } = core;

/** Connections by name, whichever side opened them. */
export const byName = new Map();
let newestLeases;

function leases() {
  newestLeases = new Outbox();
  return new Leases().sender(() => flowable(newestLeases));
}

export function grant({ requests }) {
  newestLeases.put(new Lease(60_000, requests));
}

export async function listen({ url, lease }) {
  const { protocol, hostname: host, port } = new URL(url);
  let server;
  const transport =
    protocol === 'ws:'
      ? new wsServer.default(
          { host, port },
          BufferEncoders,
          (options) => (server = new WebSocketServer(options).on('connection', quiet)),
        )
      : new tcpServer.default(
          { host, port, serverFactory: (accept) => (server = createServer((socket) => accept(quiet(socket)))) },
          BufferEncoders,
        );

  new RSocketServer({
    transport,
    leases: lease && leases,
    getRequestHandler(client, setup) {
      const name = admit(setup);
      byName.set(name, client);
      event('connected', name);
      return responder;
    },
  }).start();
  await once(server, 'listening');
}

export async function connect({ url, connection, keepAliveMs, lifetimeMs, resume, lease }) {
  const client = new RSocketClient({
    transport: resume ? resumable(url, connection) : dial(url),
    setup: { ...MIME_TYPES, keepAlive: keepAliveMs, lifetime: lifetimeMs, payload: routed('login', connection) },
    leases: lease && leases,
    responder,
  });
  await new Promise((resolve, onError) => {
    client.connect().subscribe({ onComplete: (socket) => resolve(byName.set(connection, socket)), onError });
  });
}

export function close({ connection }) {
  byName.get(connection)?.close();
  byName.delete(connection);
}

/** This transport takes no socket factory. */
class QuietTcpClient extends tcpClient.default {
  setupSocket(socket) {
    super.setupSocket(quiet(socket));
  }
}

function dial(url) {
  const { protocol, hostname: host, port } = new URL(url);
  return protocol === 'ws:'
    ? new wsClient.default({ url, wsCreator: () => quiet(new WebSocket(url)) }, BufferEncoders)
    : new QuietTcpClient({ host, port }, BufferEncoders);
}

/** This version leaves it to the application to connect again. */
function resumable(url, connection) {
  const options = { bufferSize: 16 << 20, resumeToken: Buffer.from(connection), sessionDurationSeconds: 60 };
  const transport = new RSocketResumableTransport(() => dial(url), options, BufferEncoders);
  transport.connectionStatus().subscribe({
    onSubscribe: (subscription) => subscription.request(UNBOUNDED),
    onNext({ kind }) {
      if (kind !== 'NOT_CONNECTED' || !byName.has(connection)) return;
      setTimeout(() => byName.has(connection) && transport.connect(), 10);
    },
  });
  return transport;
}
