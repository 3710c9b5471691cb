import type { Duplex } from 'node:stream';
import { Logger } from '@nestjs/common';
import type { CustomTransportStrategy } from '@nestjs/microservices';
import { Emitter } from '../messaging/emitter.js';
import { createConfig, type MessagingConfig } from '../messaging/config.js';
import { aBoolean, shaped } from '../messaging/options/check.js';
import { resolveSettings } from '../messaging/options/connection-options.js';
import { MESSAGING_OPTIONS, type MessagingOptions } from '../messaging/options/messaging-options.js';
import type { RSocketPeer } from '../messaging/peer.js';
import { admit, openSession } from '../messaging/responder/admission.js';
import type { MessagingSession } from '../messaging/session.js';
import { DEFAULT_PATH, ServerSockets, LISTENING_OPTIONS, type ListeningOptions } from '../node/server-sockets.js';
import { watchForUpgrade } from '../node/watch-for-upgrade.js';
import type { Judge } from '../protocol/acceptor.js';
import { logUnexpected } from '../protocol/settings.js';
import { NEST_PLATFORM } from './nest-platform.js';
import { RoutingStrategy, STRATEGY_OPTIONS, type StrategyOptions } from './routing-strategy.js';

export interface ServerRSocketOptions extends MessagingOptions, ListeningOptions, StrategyOptions {
  /** Lets every peer that the connect handler accepts list the routes, and suggests one for a mistyped route. Default: false. */
  reflection?: boolean;
}

/** `'connected'` while listening, as on Nest's TCP transport. */
export type ServerStatus = 'connected' | 'disconnected';

export type ServerEvents = {
  listening: () => void;
  /** A peer's SETUP was accepted. */
  connect: (peer: RSocketPeer) => void;
  /** A peer is gone for good. One that may still resume is not. */
  disconnect: (peer: RSocketPeer, cause: Error) => void;
  /** A listening socket has failed. */
  error: (error: Error) => void;
  close: () => void;
};

const checkOptions = shaped<ServerRSocketOptions>({
  ...MESSAGING_OPTIONS,
  ...LISTENING_OPTIONS,
  ...STRATEGY_OPTIONS,
  reflection: aBoolean,
});

/** Serves a Nest application's message handlers over RSocket. */
export class ServerRSocket extends RoutingStrategy<ServerEvents, ServerStatus> implements CustomTransportStrategy {
  readonly #config: MessagingConfig;
  readonly #sockets: ServerSockets;
  readonly #events: Emitter<ServerEvents>;
  readonly #peers = new Set<RSocketPeer>();
  readonly #stopWatching: (() => void) | undefined;
  #isListening = false;

  constructor(options: ServerRSocketOptions = {}) {
    checkOptions(options, '');
    super(options, options.reflection);
    const settings = resolveSettings(
      { ...options, logger: options.logger ?? new Logger(ServerRSocket.name) },
      NEST_PLATFORM.runtime,
    );
    this.#config = createConfig(options, settings, NEST_PLATFORM);
    this.#events = new Emitter(settings, ['listening', 'connect', 'disconnect', 'error', 'close']);
    const judge: Judge = (connection, frame) => {
      const [session, envelope] = openSession(this.#config, connection, frame, this.router);
      this.#track(session);
      return admit(session, envelope, frame.data, this.router);
    };
    this.#sockets = new ServerSockets(options, settings, judge, (error) => {
      logUnexpected(settings.logger, 'The server failed', error);
      this.#events.emit('error', error);
    });
    // Nest may start the strategy at any time after the HTTP server, so only a client that misses it proves a mistake.
    const { httpServer, path = DEFAULT_PATH } = options;
    const warning = `A WebSocket for ${path} was not served, because its ServerRSocket has not been started. Call app.startAllMicroservices() before app.listen().`;
    this.#stopWatching = httpServer && watchForUpgrade(httpServer, path, () => settings.logger.warn(warning));
  }

  /** The addresses that are listened on, with the ports that were bound. */
  get urls(): readonly string[] {
    return this.#sockets.urls;
  }

  /** The peers that are connected, or may still resume. */
  get peers(): ReadonlySet<RSocketPeer> {
    return this.#peers;
  }

  async listen(callback: (error?: unknown) => void): Promise<void> {
    this.#stopWatching?.();
    try {
      await this.#sockets.start(() => this.checkApplication(this.#config.settings.logger));
    } catch (error) {
      // The error may be that this version of Nest has no `_status$`.
      if (!this.#isListening) this._status$?.next('disconnected');
      return callback(error);
    }
    this.#isListening = true;
    this.#warnIfOpenToAll();
    this._status$.next('connected');
    this.#events.emit('listening');
    callback();
  }

  /** Serves a connection over any byte stream, such as an HTTP/2 stream. */
  accept(duplex: Duplex): void {
    this.#sockets.accept(duplex);
  }

  /** Stops accepting, lets running calls and events finish for up to `gracePeriodMs`, and fails the rest. */
  async close(): Promise<void> {
    await this.#sockets.close();
    if (!this.#isListening) return;
    this.#isListening = false;
    this._status$.next('disconnected');
    this.#events.emit('close');
  }

  /** Returns the way to stop listening. */
  on<Name extends keyof ServerEvents, Listener extends ServerEvents[Name]>(
    event: Name,
    listener: Listener,
  ): () => void {
    return this.#events.on(event, listener);
  }

  /** The `net.Server` of the first URL. */
  unwrap<T>(): T {
    const [server] = this.#sockets.servers;
    if (!server) throw new Error('The server is not listening. Call listen() or startAllMicroservices() first.');
    return server as T;
  }

  #warnIfOpenToAll(): void {
    if (!this.otherLogin || this.router.connects.size > 0) return;
    const server = `The server with the transportId ${String(this.transportId)} accepts everybody`;
    this.#config.settings.logger.warn(
      `${server}: the connect handler ${this.otherLogin} is for another. Give it a @ConnectPattern(route, transportId) of its own.`,
    );
  }

  #track({ connection, peer }: MessagingSession): void {
    connection.observe((event) => {
      if (event === 'established') {
        this.#peers.add(peer);
        this.#events.emit('connect', peer);
      } else if (event === 'closed' && this.#peers.delete(peer)) {
        this.#events.emit('disconnect', peer, this.#config.toUserError(connection.cause!));
      }
    });
  }
}
