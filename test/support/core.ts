import {
  connect,
  type ConnectOptions,
  listen,
  type ListenOptions,
  type Payload,
  type RSocketConnection,
  type RSocketError,
  type RSocketResponder,
  type StreamObserver,
} from 'nestjs-rsocket/core';
import { afterTest } from './cleanup.js';
import { RawPeer } from './raw-peer.js';
import { deferred } from './waiting.js';

export const textOf = (payload: Payload | undefined) => payload && Buffer.from(payload.data).toString();

export const ECHO: RSocketResponder = {
  requestResponse: (request) => request,
  requestStream: (request, stream) => stream.send([request, request, request]),
  requestChannel(first, stream) {
    stream.next(first);
    stream.request(Infinity);
    return { onNext: (item) => stream.next(item), onComplete: () => stream.complete() };
  },
};

/** Keeps what a stream's observer hears: items as text, and signals in angle brackets. */
export class Recorder implements StreamObserver {
  readonly heard: string[] = [];
  private readonly end = deferred<string[]>();
  /** Resolves with `heard` at the first completion or error. */
  readonly ended = this.end.promise;

  onNext(payload: Payload) {
    this.heard.push(textOf(payload)!);
  }

  onComplete() {
    this.heard.push('<complete>');
    this.end.resolve(this.heard);
  }

  onError(error: RSocketError) {
    this.heard.push(`<${error.errorCodeName}: ${error.message}>`);
    this.end.resolve(this.heard);
  }

  onCancel() {
    this.heard.push('<cancel>');
  }
}

function keptLogs() {
  const logs: string[] = [];
  return { logs, logger: { warn: (line: string) => logs.push(line), error: (line: string) => logs.push(line) } };
}

/** A raw server on a free loopback port that is closed after the test. */
export async function coreServer(responder: RSocketResponder = ECHO, options: ListenOptions = {}) {
  const { logs, logger } = keptLogs();
  const connections: RSocketConnection[] = [];
  const server = await listen({ url: 'tcp://127.0.0.1:0', gracePeriodMs: 0, logger, ...options }, (connection) => {
    connections.push(connection);
    return responder;
  });
  afterTest(() => server.close());
  return { server, url: server.urls[0], connections, logs };
}

export async function coreClient(url: string | undefined, options: ConnectOptions = {}) {
  const connection = await connect({ url, gracePeriodMs: 0, logger: keptLogs().logger, ...options });
  afterTest(() => connection.close());
  return connection;
}

export async function corePair(responder?: RSocketResponder, options: ListenOptions & ConnectOptions = {}) {
  const served = await coreServer(responder, options);
  const client = await coreClient(served.url, { ...options, url: served.url });
  return { ...served, client, accepted: served.connections[0] };
}

/** Our server, and a raw client whose SETUP it has accepted. */
export async function withRawClient(responder?: RSocketResponder, options?: ListenOptions) {
  const served = await coreServer(responder, options);
  const peer = await RawPeer.setUp(served.url);
  afterTest(() => peer.destroy());
  return { ...served, peer, accepted: served.connections[0] };
}

/** Our client, and a raw server that has read its SETUP. */
export async function withRawServer(options: ConnectOptions = {}) {
  const server = await RawPeer.listen();
  const client = await coreClient(server.url, { probe: false, ...options });
  afterTest(server.close);
  const peer = await server.accepted;
  return { client, peer, setup: await peer.next() };
}
