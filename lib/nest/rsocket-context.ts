import { BaseRpcContext } from '@nestjs/microservices';
import type { RSocketPeer } from '../messaging/peer.js';
import type { Exchange } from '../messaging/responder/exchange.js';
import type { CallContext, Trigger } from '../messaging/responder/route.js';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';
import type { Credentials } from '../metadata/authentication.js';
import { hasBrand } from '../protocol/errors.js';

const EXCHANGE = Symbol.for('nestjs-rsocket.exchange');

/** What `@Ctx()` gives a handler, and `switchToRpc().getContext()` a guard. */
export class RSocketContext extends BaseRpcContext<[pattern: string]> implements CallContext {
  // Private in earnest, so that logging a context prints no credentials.
  readonly #exchange: Exchange;

  /** @internal */
  constructor(exchange: Exchange) {
    super([exchange.getPattern()]);
    this.#exchange = exchange;
  }

  /** @internal */
  get [EXCHANGE](): Exchange {
    return this.#exchange;
  }

  /** An app may load both the ESM and the CommonJS build. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return hasBrand(value, EXCHANGE);
  }

  getPattern(): string {
    return this.#exchange.getPattern();
  }

  getRoute(): string {
    return this.#exchange.getRoute();
  }

  getParams(): Readonly<Record<string, string>> {
    return this.#exchange.getParams();
  }

  getInteraction(): Trigger {
    return this.#exchange.getInteraction();
  }

  getMetadata(): MetadataValues {
    return this.#exchange.getMetadata();
  }

  getAuth(): Credentials | undefined {
    return this.#exchange.getAuth();
  }

  getPeer(): RSocketPeer {
    return this.#exchange.getPeer();
  }

  getSignal(): AbortSignal {
    return this.#exchange.getSignal();
  }

  setReplyMetadata(metadata: MetadataValues): void {
    this.#exchange.setReplyMetadata(metadata);
  }
}

/** Nothing if the call came over another transport. */
export function exchangeOf(context: unknown): Exchange | undefined {
  return (context as RSocketContext | undefined)?.[EXCHANGE];
}
