import type { Observable } from 'rxjs';
import { NO_BYTES } from '../../frames/bytes.js';
import { ErrorCode, failure, messageOf, RSocketError } from '../../protocol/errors.js';
import type { Endpoint } from '../endpoint.js';
import type { Source } from '../feed.js';
import { Inbound, type Reading } from '../inbound.js';
import type { Inlet } from '../inlet.js';
import { type CallOptions, isRecord, type RSocketRecord, withOptions } from '../record.js';
import { expandRoute } from '../routing/expand-route.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import { Call, type Caller, type CallKind, type Gateway } from './call.js';
import { ChannelCall } from './channel-call.js';
import { Receipt } from './receipt.js';

export interface PushOptions extends Pick<CallOptions, 'params' | 'auth'> {
  /** Selects the receiver's handler. */
  route?: string;
}

/** The ways to call the other side, which clients and peers have in common. */
export abstract class Requester {
  readonly #caller: Caller;

  /** @internal */
  constructor(endpoint: Endpoint, timeoutMs: number | undefined) {
    this.#caller = { endpoint, timeoutMs, gateway: () => this.gateway() };
  }

  /** Request-response: one reply, or none. Each subscription makes the call anew. */
  request<T = unknown>(route: string, data?: unknown, options?: CallOptions): Inbound<T> {
    return this.call('request-response', route, data, options);
  }

  /** Request-stream. Each subscription or `for await` makes the call anew. */
  stream<T = unknown>(route: string, data?: unknown, options?: CallOptions): Inbound<T> {
    return this.call('request-stream', route, data, options);
  }

  /** Request-channel: sends the source's items while it receives replies. */
  channel<T = unknown>(route: string, source: Source<unknown>, options?: CallOptions): Inbound<T> {
    return new Inbound((reading) => inletOf(new ChannelCall(this.#caller, route, source, options), reading));
  }

  /** Fire-and-forget, sent without a subscription. The result completes when the link has taken it. */
  emit(route: string, data?: unknown, options?: CallOptions): Observable<void> {
    const receipt = new Receipt(this.#caller.endpoint.settings.logger, route);
    this.#newCall('fire-and-forget', route, data, options).inlet.connect(receipt);
    return receipt.asObservable();
  }

  /** METADATA_PUSH, sent without a subscription. A client with several connections uses one of them. */
  pushMetadata(metadata: MetadataValues, { route = '', params, auth }: PushOptions = {}): Observable<void> {
    const { endpoint } = this.#caller;
    const receipt = new Receipt(endpoint.settings.logger, route);
    const fail = (error: RSocketError): void => receipt.error(endpoint.toUserError(error));
    this.gateway().dispatch({
      fail,
      attach({ connection, wire }) {
        try {
          const outgoing = { route: params ? expandRoute(route, params) : route, auth, values: metadata };
          connection.pushMetadata(wire.encodeMetadata(outgoing) ?? NO_BYTES);
        } catch (cause) {
          return fail(cause instanceof RSocketError ? cause : failure(ErrorCode.INVALID, messageOf(cause), cause));
        }
        receipt.complete();
      },
    });
    return receipt.asObservable();
  }

  /** @internal */
  call<T>(kind: CallKind, route: string, data: unknown, options: CallOptions | undefined): Inbound<T> {
    return new Inbound((reading) => inletOf(this.#newCall(kind, route, data, options), reading));
  }

  /** @internal */
  protected abstract gateway(): Gateway;

  #newCall(kind: CallKind, route: string, data: unknown, options: CallOptions | undefined): Call {
    if (!isRecord(data)) return new Call(this.#caller, kind, route, data, options);
    const record = withOptions(data, options) as RSocketRecord;
    return new Call(this.#caller, kind, route, record.data, record.options);
  }
}

function inletOf({ inlet }: Call, reading: Reading): Inlet {
  inlet.reading = reading;
  return inlet;
}
