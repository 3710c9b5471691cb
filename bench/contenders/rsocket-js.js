// rsocket-js without Nest, routes or RxJS, and with unbounded credit.
import * as net from 'node:net';
import { RSocketConnector, RSocketServer } from 'rsocket-core';
import { TcpClientTransport } from 'rsocket-tcp-client';
import { TcpServerTransport } from 'rsocket-tcp-server';
import { WebsocketClientTransport } from 'rsocket-websocket-client';
import { WebsocketServerTransport } from 'rsocket-websocket-server';
import { WebSocket, WebSocketServer } from 'ws';
import { freePort } from '../support/nest-app.js';
import { sampler } from '../support/samples.js';

const host = '127.0.0.1';
const encode = (value) => ({ data: Buffer.from(JSON.stringify(value)) });
const decode = ({ data }) => JSON.parse(data.toString());
const ignore = () => undefined;
const HANDLE = { cancel: ignore, request: ignore, onExtension: ignore };

const responder = {
  requestResponse(payload, stream) {
    stream.onNext(encode(decode(payload)), true);
    return HANDLE;
  },
  requestStream(payload, _credit, stream) {
    const { count, kind } = decode(payload);
    const sample = sampler(kind);
    for (let n = 0; n < count; n++) stream.onNext(encode(sample(n)), n === count - 1);
    return HANDLE;
  },
};

export async function serve({ scheme, noDelay }) {
  const port = await freePort();
  const transport =
    scheme === 'ws'
      ? new WebsocketServerTransport({ wsCreator: () => new WebSocketServer({ host, port }) })
      : new TcpServerTransport({ listenOptions: { host, port }, serverOptions: { noDelay } });
  await new RSocketServer({ transport, acceptor: { accept: async () => responder } }).bind();
  return port;
}

export async function connect(port, { scheme, noDelay }) {
  const transport =
    scheme === 'ws'
      ? new WebsocketClientTransport({ url: `ws://${host}:${port}`, wsCreator: (url) => new WebSocket(url) })
      : new TcpClientTransport({ connectionOptions: { host, port, noDelay }, socketCreator: net.connect });
  const rsocket = await new RSocketConnector({ transport }).connect();
  const adapt = (observer) => ({
    onNext(payload, isComplete) {
      observer.next(decode(payload));
      if (isComplete) observer.complete();
    },
    onComplete: observer.complete,
    onError: observer.error,
    onExtension: ignore,
  });
  return {
    call: (data, observer) => rsocket.requestResponse(encode(data), adapt(observer)),
    feed: (request, observer) => rsocket.requestStream(encode(request), 0x7fffffff, adapt(observer)),
  };
}
