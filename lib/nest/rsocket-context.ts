import { BaseRpcContext } from '@nestjs/microservices';
import type { RSocketPeer } from '../messaging/peer.js';
import type { CallContext, RunningCall, Trigger } from '../messaging/responder/route.js';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';
import type { Credentials } from '../metadata/authentication.js';
import { hasBrand } from '../protocol/errors.js';

const CALL = Symbol.for('nestjs-rsocket.call');

/** What `@Ctx()` gives a handler, and `switchToRpc().getContext()` a guard. */
export class RSocketContext extends BaseRpcContext<[pattern: string]> implements CallContext {
  // Private in earnest, so that logging a context prints no credentials.
  readonly #call: RunningCall;

  /** @internal */
  constructor(call: RunningCall) {
    super([call.context.getPattern()]);
    this.#call = call;
  }

  /** @internal */
  get [CALL](): RunningCall {
    return this.#call;
  }

  /** An app may load both the ESM and the CommonJS build. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return hasBrand(value, CALL);
  }

  getPattern(): string {
    return this.#call.context.getPattern();
  }

  getRoute(): string {
    return this.#call.context.getRoute();
  }

  getParams(): Readonly<Record<string, string>> {
    return this.#call.context.getParams();
  }

  getInteraction(): Trigger {
    return this.#call.context.getInteraction();
  }

  getMetadata(): MetadataValues {
    return this.#call.context.getMetadata();
  }

  getAuth(): Credentials | undefined {
    return this.#call.context.getAuth();
  }

  getPeer(): RSocketPeer {
    return this.#call.context.getPeer();
  }

  getCursor(): string | undefined {
    return this.#call.context.getCursor();
  }

  getDeadline(): number | undefined {
    return this.#call.context.getDeadline();
  }

  getSignal(): AbortSignal {
    return this.#call.context.getSignal();
  }

  setReplyMetadata(metadata: MetadataValues): void {
    this.#call.context.setReplyMetadata(metadata);
  }
}

/** Nothing if the call came over another transport. */
export function callOf(context: unknown): RunningCall | undefined {
  return (context as RSocketContext | undefined)?.[CALL];
}
