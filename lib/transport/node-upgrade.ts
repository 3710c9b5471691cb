import { type IncomingMessage, type Server, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { WebSocketServer } from 'ws';
import { quote } from '../frames/quote.js';
import { logUnexpected, type RSocketLogger } from '../protocol/settings.js';
import type { Transport } from '../protocol/link/transport.js';
import { filterUpgrades } from './node-upgrade-filter.js';
import { NodeWebSocketTransport, WS_OPTIONS } from './node-websocket-transport.js';

/** The origins whose pages may connect, beside the server's own: a list, `'*'` for all, or a test. */
export type Origins = readonly string[] | '*' | ((origin: string) => boolean);

export interface UpgradeOptions {
  readonly origins: Origins | undefined;
  readonly logger: RSocketLogger;
  accept(transport: Transport, socket: Duplex): void;
  /** Hears of every upgrade request, also of one that another listener takes. */
  onUpgradeRequest?(request: IncomingMessage): void;
}

/** Which requests each of our upgrade listeners takes. Several servers may share one HTTP server. */
const ourListeners = new WeakMap<object, (request: IncomingMessage) => boolean>();
const filtered = new WeakSet<Server>();

/** Takes WebSocket upgrades on one path of an HTTP server, or on all if the path is empty. Returns the way to stop. */
export function acceptUpgrades(server: Server, path: string, options: UpgradeOptions): () => void {
  const webSockets = new WebSocketServer({ ...WS_OPTIONS, noServer: true, clientTracking: false });
  // Node gives a request's URL with one character for each byte.
  const ownPath = pathBytes(Buffer.from(path).toString('latin1'));
  const takes = ({ url }: IncomingMessage): boolean => !path || pathBytes(url!.split('?', 1)[0]) === ownPath;

  function onUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    options.onUpgradeRequest?.(request);
    if (!asksForWebSocket(request) || !takes(request)) {
      // Node leaves an upgrade hanging once anyone listens for upgrades.
      const listeners = server.listeners('upgrade');
      const isUnclaimed = listeners.every((listener) => ourListeners.get(listener)?.(request) === false);
      if (isUnclaimed && listeners[0] === onUpgrade) refuse(socket, 404);
      return;
    }
    const { origin, host } = request.headers;
    if (origin !== undefined && !allows(origin, host, options)) {
      options.logger.warn(`Refused a WebSocket from the origin ${quote(origin)}. To allow it, add it to origins.`);
      return refuse(socket, 403);
    }
    webSockets.handleUpgrade(request, socket, head, (webSocket) =>
      options.accept(new NodeWebSocketTransport(webSocket, socket, 'server', request.headers), socket),
    );
  }

  if (!filtered.has(server)) filterUpgrades(server, (request) => asksForWebSocket(request) || !isOursAlone(server));
  filtered.add(server);
  ourListeners.set(onUpgrade, (request) => asksForWebSocket(request) && takes(request));
  server.on('upgrade', onUpgrade);
  return () => server.off('upgrade', onUpgrade);
}

function asksForWebSocket({ headers }: IncomingMessage): boolean {
  return headers.upgrade?.toLowerCase() === 'websocket';
}

/** If not, an upgrade to another protocol goes where it would without this library. */
function isOursAlone(server: Server): boolean {
  const listeners = server.listeners('upgrade');
  return listeners.length > 0 && listeners.every((listener) => ourListeners.has(listener));
}

/** Clients differ in what they escape, and in the case of the digits. An escaped slash is not a slash. */
function pathBytes(path: string): string {
  return path
    .replace(/\/$/, '')
    .replace(/%([\da-f]{2})/gi, (_, hex: string) => (/2f/i.test(hex) ? '%2F' : String.fromCharCode(parseInt(hex, 16))));
}

/** Browsers send cookies with a WebSocket from any page, so a foreign page could act as the user. */
function allows(origin: string, host: string | undefined, { origins = [], logger }: UpgradeOptions): boolean {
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

/** Only http(s) URLs: any other, such as `capacitor://localhost`, has the origin "null", as sandboxed frames do. */
function normalize(url: string): string {
  return /^https?:/i.test(url) && URL.canParse(url) ? new URL(url).origin : url;
}

function refuse(socket: Duplex, status: number): void {
  socket.on('error', () => undefined);
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`, () =>
    socket.destroy(),
  );
}
