import { Buffer } from 'node:buffer';
import { connect as dial, createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { URL } from 'node:url';
import core from 'rsocket-core';
import tcpClient from 'rsocket-tcp-client';
import tcpServer from 'rsocket-tcp-server';
import wsClient from 'rsocket-websocket-client';
import wsServer from 'rsocket-websocket-server';
import { WebSocket, WebSocketServer } from 'ws';
import { event } from '../js-common/commands.js';
import { MIME_TYPES } from '../js-common/payloads.js';
import { admit } from '../js-common/routes.js';
import { quiet } from '../js-common/sockets.js';
import { responder, routed } from './routes.js';

const RESUME_BYTES = 16 << 20;

/** Connections by name, whichever side opened them. */
export const byName = new Map();

export async function listen({ url, fragmentBytes, resume, lease }) {
  const { protocol, hostname: host, port } = new URL(url);
  await new core.RSocketServer({
    transport:
      protocol === 'ws:'
        ? new wsServer.WebsocketServerTransport({
            wsCreator: () => new WebSocketServer({ host, port }).on('connection', quiet),
          })
        : new tcpServer.TcpServerTransport({ listenOptions: { host, port }, socketCreator: () => createServer(quiet) }),
    fragmentation: { maxOutboundFragmentSize: fragmentBytes },
    // The library spells it "casheSize".
    resume: resume && { casheSize: RESUME_BYTES, sessionTimeout: 60_000 },
    lease: lease && {},
    acceptor: {
      async accept(setup, client) {
        const name = admit(setup);
        byName.set(name, client);
        event('connected', name);
        return responder;
      },
    },
  }).bind();
}

export async function connect({ url, connection, keepAliveMs, lifetimeMs, fragmentBytes, resume, lease }) {
  const { protocol, hostname: host, port } = new URL(url);
  const connector = new core.RSocketConnector({
    transport:
      protocol === 'ws:'
        ? new wsClient.WebsocketClientTransport({ url, wsCreator: () => quiet(new WebSocket(url)) })
        : new tcpClient.TcpClientTransport({
            connectionOptions: { host, port },
            socketCreator: (to) => quiet(dial(to)),
          }),
    setup: { ...MIME_TYPES, keepAlive: keepAliveMs, lifetime: lifetimeMs, payload: routed('login', connection) },
    fragmentation: { maxOutboundFragmentSize: fragmentBytes },
    resume: resume && {
      cacheSize: RESUME_BYTES,
      tokenGenerator: () => Buffer.from(connection),
      async reconnectFunction() {
        await setTimeout(10);
        if (!byName.has(connection)) throw new Error('closed');
      },
    },
    lease: lease && {},
    responder,
  });
  byName.set(connection, await connector.connect());
}

export function close({ connection }) {
  byName.get(connection)?.close();
  byName.delete(connection);
}
