import type { CustomTransportStrategy } from '@nestjs/microservices';
import type { Observable } from 'rxjs';
import { quote } from '../frames/quote.js';
import type { ClientEvents, ClientStatus } from '../messaging/client/client.js';
import { SET_ROUTER } from '../messaging/requester/hidden-members.js';
import { shaped } from '../messaging/options/check.js';
import type { RSocketClient } from '../node/node-client.js';
import { ignore } from '../protocol/promises.js';
import { RoutingStrategy, STRATEGY_OPTIONS, type StrategyOptions } from './routing-strategy.js';

/** Serves a Nest application's handlers to the servers that one client connects to. */
export class ResponderStrategy extends RoutingStrategy<ClientEvents, ClientStatus> implements CustomTransportStrategy {
  readonly #client: RSocketClient;
  /** The checks of the latest `listen`. A `close` waits for them, or the client would connect after it. */
  #checked: Promise<void> | undefined;

  constructor(client: RSocketClient, options: StrategyOptions) {
    shaped(STRATEGY_OPTIONS)(options, '');
    super(options);
    this.#client = client;
  }

  override get status(): Observable<ClientStatus> {
    return this.#client.status;
  }

  /** Waits for the first attempt only, so that an application starts while its server is down. */
  async listen(callback: (error?: unknown) => void): Promise<void> {
    try {
      await (this.#checked = this.checkApplication(this.logger));
      this.#client[SET_ROUTER](this.router);
    } catch (error) {
      return callback(error);
    }
    await this.#client
      .connect()
      .catch((error: Error) => this.logger.warn(`Not connected yet: ${quote(error.message)}`));
    callback();
  }

  async close(): Promise<void> {
    await this.#checked?.catch(ignore);
    await this.#client.close();
    this.#client[SET_ROUTER](undefined);
  }

  on<Name extends keyof ClientEvents, Listener extends ClientEvents[Name]>(
    event: Name,
    listener: Listener,
  ): () => void {
    return this.#client.on(event, listener);
  }

  unwrap<T>(): T {
    return this.#client as T;
  }
}
