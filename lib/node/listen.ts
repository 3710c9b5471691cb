import type { Duplex } from 'node:stream';
import type { Payload } from '../frames/frame.js';
import { shaped } from '../messaging/options/check.js';
import {
  CONNECTION_OPTIONS,
  type ConnectionOptions,
  resolveSettings,
} from '../messaging/options/connection-options.js';
import type { Judge } from '../protocol/acceptor.js';
import { RSocketConnection } from '../protocol/raw/raw-connection.js';
import { RawResponder, type RSocketResponder } from '../protocol/raw/raw-responder.js';
import { logUnexpected } from '../protocol/settings.js';
import { ServerSockets, LISTENING_OPTIONS, type ListeningOptions } from './server-sockets.js';
import { NODE_RUNTIME } from './runtime.js';

export interface ListenOptions extends ConnectionOptions, ListeningOptions {}

/** What a client sent in SETUP. */
export interface RawSetup extends Payload {
  readonly dataMimeType: string;
  readonly metadataMimeType: string;
}

/**
 * Gives a connection its responder. A thrown `RSocketError` refuses it with that reason. Any other error is masked, and
 * the client is told that the failure may pass.
 */
export type AcceptConnection = (
  connection: RSocketConnection,
  setup: RawSetup,
) => RSocketResponder | Promise<RSocketResponder>;

export interface RSocketServer {
  /** With the ports that were bound. */
  readonly urls: readonly string[];
  /** Serves a connection over any byte stream. */
  accept(duplex: Duplex): void;
  /** Stops accepting, lets running calls finish for up to `gracePeriodMs`, and closes. */
  close(): Promise<void>;
}

const checkOptions = shaped<ListenOptions>({ ...CONNECTION_OPTIONS, ...LISTENING_OPTIONS });

/** Starts a server with raw payloads. One responder may serve every connection. */
export async function listen(
  options: ListenOptions,
  accept: AcceptConnection | RSocketResponder,
): Promise<RSocketServer> {
  checkOptions(options, '');
  const settings = resolveSettings(options, NODE_RUNTIME);
  const judge: Judge = (connection, { data, metadata, dataMimeType, metadataMimeType }) => {
    const adapt = (responder: RSocketResponder | undefined): RawResponder =>
      new RawResponder(connection, responder ?? {});
    if (typeof accept !== 'function') return adapt(accept);
    const responder = accept(new RSocketConnection(connection), { data, metadata, dataMimeType, metadataMimeType });
    return Promise.resolve(responder).then(adapt);
  };
  const sockets = new ServerSockets(options, settings, judge, (error) =>
    logUnexpected(settings.logger, 'The server failed', error),
  );
  await sockets.start();
  return { urls: sockets.urls, accept: (duplex) => sockets.accept(duplex), close: () => sockets.close() };
}
