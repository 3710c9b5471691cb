import { type IncomingMessage, type Server, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { WebSocketServer } from 'ws';
import { quote } from '../frames/quote.js';
import { logUnexpected, type RSocketLogger } from '../protocol/settings.js';
import type { Transport } from '../protocol/transport.js';
import { NodeWebSocketTransport, WS_OPTIONS } from './node-websocket-transport.js';

/** The origins whose pages may connect, beside the server's own: a list, `'*'` for all, or a test. */
export type Origins = readonly string[] | '*' | ((origin: string) => boolean);

export interface UpgradeOptions {
  readonly origins: Origins | undefined;
  readonly logger: RSocketLogger;
  accept(transport: Transport): void;
}

/** Takes WebSocket upgrades on one path of an HTTP server, or on all if the path is empty. Returns the way to stop. */
export function acceptUpgrades(server: Server, path: string, options: UpgradeOptions): () => void {
  const webSockets = new WebSocketServer({ ...WS_OPTIONS, noServer: true, clientTracking: false });
  const trim = (text: string): string => text.replace(/\/$/, '');

  function onUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    if (path && trim(request.url!.split('?', 1)[0]) !== trim(path)) {
      // Node leaves an upgrade hanging once anyone listens for upgrades.
      if (server.listenerCount('upgrade') === 1) refuse(socket, 404);
      return;
    }
    const { origin, host } = request.headers;
    if (origin !== undefined && !allows(origin, host, options)) {
      options.logger.warn(`Refused a WebSocket from the origin ${quote(origin)}. To allow it, add it to origins.`);
      return refuse(socket, 403);
    }
    webSockets.handleUpgrade(request, socket, head, (webSocket) =>
      options.accept(new NodeWebSocketTransport(webSocket, socket, request.headers)),
    );
  }

  server.on('upgrade', onUpgrade);
  return () => server.off('upgrade', onUpgrade);
}

/** Browsers send cookies with a WebSocket from any page, so a foreign page could act as the user. */
function allows(origin: string, host: string | undefined, { origins = [], logger }: UpgradeOptions): boolean {
  const normalize = (url: string): string => (URL.canParse(url) ? new URL(url).origin : url);
  if (origins === '*') return true;
  if (/^https?:/.test(origin) && normalize(origin) === normalize(`${origin.split(':', 1)[0]}://${host}`)) return true;
  if (typeof origins !== 'function')
    return origins.some((allowed) => allowed === origin || normalize(allowed) === origin);
  try {
    return origins(origin) === true;
  } catch (error) {
    logUnexpected(logger, 'The origins function failed', error);
    return false;
  }
}

function refuse(socket: Duplex, status: number): void {
  socket.on('error', () => undefined);
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`, () =>
    socket.destroy(),
  );
}
