import { distinctUntilChanged, type Observable, ReplaySubject } from 'rxjs';
import type { Connection } from '../../protocol/connection.js';
import type { RSocketError } from '../../protocol/errors.js';
import type { ConnectionEvent } from '../../protocol/session/events.js';
import type { Address } from '../../transport/address.js';
import { Emitter } from '../emitter.js';
import { createConfig, type Platform } from '../config.js';
import { guarded } from '../flow/guarded-observable.js';
import type { CommonClientOptions } from '../options/client-options.js';
import { resolveClientSettings } from '../options/connection-options.js';
import { Caller, type ClientDefaults } from '../requester/caller.js';
import { CALLER, SET_ROUTER } from '../requester/hidden-members.js';
import { Requester } from '../requester/requester.js';
import { Retries } from '../requester/retries.js';
import { routerOf } from '../responder/handlers.js';
import type { Router } from '../responder/router.js';
import { Pool, type Targets } from './pool.js';
import { SessionOpener } from './session-opener.js';

/** `'connected'` while at least one connection is up. `'reconnecting'` follows `'disconnected'` if it is on. */
export type ClientStatus = 'connected' | 'disconnected' | 'reconnecting';

export type ClientEvents = {
  connect: (url: string) => void;
  /** A connection has ended, or has lost its transport and is being resumed. */
  disconnect: (cause: Error, url: string) => void;
  resume: (url: string) => void;
  /** An attempt to connect has failed. */
  error: (error: Error) => void;
  /** `close()` has finished. */
  close: () => void;
};

/** A client from its first call until `close()`. The pool begins to connect when a call first needs it. */
interface Use {
  readonly caller: Caller;
  readonly pool: Pool;
  isConnecting: boolean;
}

/** A client with routes, codecs, reconnection and balancing. It connects at its first call. */
export abstract class Client extends Requester {
  readonly #opener: SessionOpener;
  readonly #targets: Targets;
  readonly #platform: Platform;
  readonly #events: Emitter<ClientEvents>;
  readonly #status = new ReplaySubject<ClientStatus>(1);
  readonly #defaults: ClientDefaults;
  #isConnected: boolean | undefined;
  #use: Use | undefined;
  #closing: Promise<unknown> | undefined;

  /** @internal The options have been checked. */
  constructor(options: CommonClientOptions, targets: Targets, platform: Platform, server?: Address) {
    const settings = resolveClientSettings(options, platform.runtime);
    const config = createConfig(options, settings, platform);
    super();
    const { timeoutMs, interceptors, retry } = options;
    this.#defaults = { timeoutMs, interceptors, server, retries: new Retries(retry) };
    this.#targets = targets;
    this.#platform = platform;
    this.#events = new Emitter(settings, ['connect', 'disconnect', 'resume', 'error', 'close']);
    this.#opener = new SessionOpener(config, settings, options);
    this.#opener.router = options.handlers && routerOf(options.handlers, config);
  }

  /** @internal Keeps Vue from wrapping the client in a Proxy, through which private fields can't be read. */
  get [Symbol.toStringTag](): string {
    return 'RSocketClient';
  }

  get status(): Observable<ClientStatus> {
    return guarded(this.#status.pipe(distinctUntilChanged()), this.#opener.config.settings.logger);
  }

  /** The largest share of a lease that any connection has left, from 0 to 1. Without leases, 1 while connected. */
  get availability(): number {
    return this.#use?.pool.availability ?? 0;
  }

  /** Returns the way to stop listening. */
  on<Name extends keyof ClientEvents>(event: Name, listener: ClientEvents[Name]): () => void {
    return this.#events.on(event, listener);
  }

  /** Resolves once a server has accepted SETUP. Rejects when every server has failed; `reconnect` goes on trying. */
  async connect(): Promise<void> {
    try {
      await this.#poolOf(this.#current).connect();
    } catch (error) {
      throw this.#opener.config.toUserError(error as RSocketError);
    }
  }

  /** Lets running calls finish for up to `gracePeriodMs`, and closes. A later call connects again. */
  async close(): Promise<void> {
    const use = this.#use;
    this.#use = undefined;
    if (use) {
      const { caller, pool } = use;
      const whenIdle = caller.beginClosing();
      const wasUsed = use.isConnecting || whenIdle !== undefined;
      const closing = pool.close(caller.config.settings.gracePeriodMs, whenIdle).then(() => caller.abortPending());
      this.#isConnected = undefined;
      this.#closing = Promise.all([this.#closing, closing]).then(() => wasUsed && this.#events.emit('close'));
      if (wasUsed) this.#setStatus('disconnected');
    }
    await this.#closing;
  }

  /** @internal */
  [SET_ROUTER](router: Router | undefined): void {
    if (router && this.#opener.router) throw new Error('This client already has handlers.');
    this.#opener.router = router;
  }

  /** @internal */
  get [CALLER](): Caller {
    return this.#current.caller;
  }

  get #current(): Use {
    if (this.#use) return this.#use;
    const { config } = this.#opener;
    const pool = new Pool(this.#opener, {
      onConnection: (event, connection, url) => this.#onConnection(event, connection, url),
      onFailure: (error) => this.#events.emit('error', config.toUserError(error)),
      onStatus: (isConnected) => this.#onStatus(isConnected),
    });
    const use: Use = { pool, isConnecting: false, caller: new Caller(config, () => this.#poolOf(use), this.#defaults) };
    return (this.#use = use);
  }

  #poolOf(use: Use): Pool {
    const { pool, caller } = use;
    if (use.isConnecting) return pool;
    use.isConnecting = true;
    const stopWatching = this.#platform.watchNetwork?.(() => pool.checkLinks());
    if (stopWatching) caller.whenClosing(stopWatching);
    this.#outsideCalls(() => pool.follow(this.#targets));
    return pool;
  }

  /** What the client does for all of its calls must not run in the async context of the one that caused it. */
  #outsideCalls(task: () => void): void {
    this.#opener.config.settings.scopes.fresh().run(task);
  }

  #setStatus(status: ClientStatus): void {
    this.#outsideCalls(() => this.#status.next(status));
  }

  #onConnection(event: ConnectionEvent, { cause }: Connection, url: string): void {
    if (event === 'established') this.#events.emit('connect', url);
    if (event === 'resumed') this.#events.emit('resume', url);
    if (event === 'closed' || event === 'suspended') {
      this.#events.emit('disconnect', this.#opener.config.toUserError(cause!), url);
    }
  }

  #onStatus(isConnected: boolean): void {
    if (isConnected === this.#isConnected) return;
    this.#isConnected = isConnected;
    this.#setStatus(isConnected ? 'connected' : 'disconnected');
    // A subscriber may have closed the client just now.
    if (this.#isConnected === false && this.#opener.options.reconnect !== false) this.#setStatus('reconnecting');
  }
}
