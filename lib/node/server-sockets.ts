import type { Server as HttpServer } from 'node:http';
import type { Server } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TlsOptions } from 'node:tls';
import { MAX_UINT31 } from '../frames/frame.js';
import {
  aDuration,
  anObject,
  aString,
  aWhole,
  listOf,
  must,
  type Shape,
  typeOr,
  withMethods,
} from '../messaging/options/check.js';
import { Acceptor, type Judge } from '../protocol/acceptor.js';
import type { Settings } from '../protocol/settings.js';
import { type Address, formatAddress, isSecure, parseAddress } from '../transport/address.js';
import { DuplexTransport } from '../transport/node-duplex-transport.js';
import { type Listener, listenOn, type ListenerOptions } from '../transport/node-listen.js';
import type { Origins } from '../transport/node-upgrade.js';
import { checkTlsIsUsed, HOST_OPTIONS, type HostOptions, urlOption } from './address-options.js';
import { joinHttpServer } from './join-http-server.js';

/** Where a server takes connections. */
export interface ListeningOptions extends HostOptions {
  /** `tcp://`, `tls://`, `ws://`, `wss://` or `unix://`; the server listens on all. Port 0 takes a free one. `[]` is none. */
  url?: string | readonly string[];
  /** For `tls://` and `wss://`, as `tls.createServer` takes them. `requestCert` and `ca` make it mutual. */
  tls?: TlsOptions;
  /** Takes WebSockets on `path` of this server, such as `app.getHttpServer()`. Then no `url` is needed. */
  httpServer?: HttpServer;
  /** The path on `httpServer`. Default: `/rsocket`. */
  path?: string;
  /** The origins whose pages may connect, beside the server's own. Default: none. */
  origins?: Origins;
  /** Drains each connection at up to a fifth before this age, and its client sets up afresh. Default: none. */
  maxConnectionAgeMs?: number;
  /** How many new connections may wait to be accepted on each `url`. The system may allow fewer. Default: 65,535. */
  backlog?: number;
}

export const DEFAULT_PATH = '/rsocket';
/** Node's own 511 overflows when a server's clients all come back at once. */
const DEFAULT_BACKLOG = 65_535;

export const LISTENING_OPTIONS: Shape<ListeningOptions> = {
  ...HOST_OPTIONS,
  url: typeOr('string', listOf(aString)),
  tls: anObject,
  httpServer: withMethods('on', 'listen', 'listenerCount'),
  path: must('a path that starts with /', (path) => typeof path === 'string' && path.startsWith('/')),
  origins: typeOr('function', (origins, path) => origins === '*' || listOf(aString)(origins, path)),
  maxConnectionAgeMs: aDuration,
  backlog: aWhole(1, MAX_UINT31),
};

/** A server's listening sockets, from `start` to `close`. It can be started again. */
export class ServerSockets {
  private readonly addresses: Address[];
  private acceptor: Acceptor | undefined;
  private listeners: Listener[] = [];
  private leaveHttpServer: (() => void) | undefined;
  /** Starts and closes take turns. */
  private settled: Promise<unknown> = Promise.resolve();

  /** Throws if the options contradict each other. */
  constructor(
    private readonly options: ListeningOptions,
    private readonly settings: Settings,
    private readonly judge: Judge,
    private readonly onError: (error: Error) => void,
  ) {
    const { httpServer, url, host, port, tls, path } = options;
    const isAttachedOnly = httpServer && (url ?? host ?? port) === undefined;
    this.addresses = isAttachedOnly ? [] : [urlOption(options)].flat().map(parseAddress);
    checkTlsIsUsed(this.addresses, tls);
    const secure = this.addresses.find(isSecure);
    if (secure && !(tls?.cert ?? tls?.pfx ?? tls?.SNICallback ?? tls?.pskCallback)) {
      throw new TypeError(`Option tls needs a key and a cert for ${formatAddress(secure)}.`);
    }
    if (path && !httpServer) throw new TypeError('Option path belongs to httpServer. A ws:// url holds its own path.');
    if (isAttachedOnly && options.backlog)
      throw new TypeError("Option backlog belongs to url. For httpServer, pass it to that server's listen().");
    if (settings.lease && !settings.lease.strategy) throw new TypeError("Option lease.strategy 'none' is for clients.");
  }

  /** With the ports that were bound. */
  get urls(): string[] {
    return this.listeners.map(({ url }) => url);
  }

  get servers(): Server[] {
    const { httpServer } = this.options;
    return [...this.listeners.map(({ server }) => server), ...(httpServer && this.acceptor ? [httpServer] : [])];
  }

  /** @param check Runs before any socket opens, and rejects to prevent the start. A `close` waits for it too. */
  start(check?: () => Promise<void>): Promise<void> {
    return this.inTurn(async () => {
      if (this.acceptor) throw new Error('The server is already listening.');
      await check?.();
      const acceptor = (this.acceptor = new Acceptor(this.settings, this.judge, this.options.maxConnectionAgeMs));
      const { origins, tls, httpServer, path = DEFAULT_PATH, backlog = DEFAULT_BACKLOG } = this.options;
      const { logger, limits } = this.settings;
      const options: ListenerOptions = {
        origins,
        tls,
        logger,
        backlog,
        setupTimeoutMs: limits.setupTimeoutMs,
        accept: (transport) => acceptor.accept(transport),
        onError: this.onError,
      };
      try {
        for (const address of this.addresses) this.listeners.push(await listenOn(address, options));
      } catch (error) {
        await this.stop();
        throw error;
      }
      if (httpServer) this.leaveHttpServer = joinHttpServer(httpServer, path, acceptor, options);
    });
  }

  accept(duplex: Duplex): void {
    if (!this.acceptor) throw new Error('The server is not listening.');
    this.acceptor.accept(new DuplexTransport(duplex));
  }

  close(): Promise<void> {
    return this.inTurn(() => this.stop());
  }

  private async stop(): Promise<void> {
    this.leaveHttpServer?.();
    for (const listener of this.listeners) listener.stopAccepting();
    await this.acceptor?.drain();
    await Promise.all(this.listeners.splice(0).map((listener) => listener.destroy()));
    this.acceptor = this.leaveHttpServer = undefined;
  }

  private inTurn(step: () => Promise<void>): Promise<void> {
    const result = this.settled.then(step);
    this.settled = result.catch(() => undefined);
    return result;
  }
}
