import type { Observable } from 'rxjs';
import { NO_BYTES } from '../../frames/bytes.js';
import { ErrorCode, failure, messageOf, RSocketError } from '../../protocol/errors.js';
import type { RSocketLogger } from '../../protocol/settings.js';
import type { Address } from '../../transport/address.js';
import type { MessagingConfig } from '../config.js';
import type { Source } from '../flow/source.js';
import { Inbound, type Reader, type Reading } from '../flow/inbound.js';
import type { ItemReceiver } from '../flow/item-receiver.js';
import { aFunction, shaped, typeOr } from '../options/check.js';
import { type CallOptions, isRecord, type ResubscribeOptions, type RSocketRecord, withOptions } from '../record.js';
import { expandRoute } from '../routing/expand-route.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import { ChannelCall } from './channel-call.js';
import type { Caller, Carrier, Gateway } from './gateway.js';
import { type CallKind, OutgoingCall } from './outgoing-call.js';
import { Receipt } from './receipt.js';
import { Resubscription } from './resubscription.js';
import { StreamAttempt } from './stream-attempt.js';

export interface PushOptions extends Pick<CallOptions, 'params' | 'auth'> {
  /** Selects the receiver's handler. */
  route?: string;
}

/** The ways to call the other side, which clients and peers have in common. */
export abstract class Requester {
  readonly #caller: Caller;

  /** @internal */
  constructor(config: MessagingConfig, timeoutMs: number | undefined, server?: Address) {
    this.#caller = { config, timeoutMs, server, gateway: () => this.gateway() };
  }

  /** @internal */
  get logger(): RSocketLogger {
    return this.#caller.config.settings.logger;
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
    return new Inbound(
      (reading) => repliesOf(new ChannelCall(this.#caller, route, source, options), reading),
      this.logger,
    );
  }

  /** Fire-and-forget, sent without a subscription. The result completes when the link has taken it. */
  emit(route: string, data?: unknown, options?: CallOptions): Observable<void> {
    const receipt = new Receipt(this.#caller.config, route);
    if (isRecord(data)) [data, options] = partsOf(data, options);
    const call = new OutgoingCall(this.#caller, 'fire-and-forget', route, data, options);
    call.replies.connect((call.receipt = receipt));
    return receipt.asObservable();
  }

  /** METADATA_PUSH, sent without a subscription. A client with several connections uses one of them. */
  pushMetadata(metadata: MetadataValues, { route = '', params, auth }: PushOptions = {}): Observable<void> {
    const { toUserError, settings } = this.#caller.config;
    const receipt = new Receipt(this.#caller.config, route);
    const scope = settings.scopes.capture();
    const fail = (error: RSocketError): void => scope.run(() => receipt.error(toUserError(error)));
    const push = ({ connection, wire }: Carrier): void => {
      try {
        const outgoing = { route: params ? expandRoute(route, params) : route, auth, values: metadata };
        connection.pushMetadata(wire.encodeMetadata(outgoing) ?? NO_BYTES);
      } catch (cause) {
        return fail(cause instanceof RSocketError ? cause : failure(ErrorCode.INVALID, messageOf(cause), cause));
      }
      receipt.complete();
    };
    this.gateway().dispatch({ needsNoLease: true, fail, attach: (carrier) => scope.run(() => push(carrier)) });
    return receipt.asObservable();
  }

  /** @internal */
  call<T>(kind: CallKind, route: string, data: unknown, options: CallOptions | undefined): Inbound<T> {
    if (isRecord(data)) return this.call(kind, route, ...partsOf(data, options));
    const caller = this.#caller;
    const hasCursors = (options?.resubscribe || options?.after) && kind !== 'request-response';
    const open = (reading: Reading): Reader<unknown> => {
      if (!hasCursors) return repliesOf(new OutgoingCall(caller, kind, route, data, options), reading);
      if (options.resubscribe) return new Resubscription(caller, kind, route, data, options, reading);
      return repliesOf(new StreamAttempt(caller, kind, route, data, options), reading);
    };
    if (hasCursors && options.resubscribe) checkResubscribe(options.resubscribe, 'resubscribe');
    return new Inbound(open, this.logger);
  }

  /** @internal */
  protected abstract gateway(): Gateway;
}

const checkResubscribe = typeOr('boolean', shaped<ResubscribeOptions>({ onGap: aFunction }));

function partsOf(given: RSocketRecord, options: CallOptions | undefined): [unknown, CallOptions] {
  const record = withOptions(given, options) as RSocketRecord;
  return [record.data, record.options];
}

function repliesOf({ replies }: OutgoingCall, reading: Reading): ItemReceiver {
  replies.reading = reading;
  return replies;
}
