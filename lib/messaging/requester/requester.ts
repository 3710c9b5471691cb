import { lastValueFrom, type Observable } from 'rxjs';
import { NO_BYTES } from '../../frames/bytes.js';
import { ErrorCode, failure, messageOf, RSocketError } from '../../protocol/errors.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import type { StartListener } from '../cursors.js';
import type { Source } from '../flow/source.js';
import { Inbound, type Reader, type Reading } from '../flow/inbound.js';
import { type CallOptions, isRecord, type RSocketRecord, withOptions } from '../record.js';
import { expandRoute } from '../routing/expand-route.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import { warnOfUnknown } from './call-options.js';
import { CallPlan, checkOptions } from './call-plan.js';
import type { Caller } from './caller.js';
import { keepingCursors } from './cursor-stream.js';
import type { Carrier } from './gateway.js';
import { CALL, CALLER, EMIT } from './hidden-members.js';
import { type CallKind, OutgoingCall } from './outgoing-call.js';
import type { Preparation } from './preparation.js';
import { Receipt } from './receipt.js';

export interface PushOptions extends Pick<CallOptions, 'params' | 'auth'> {
  /** Selects the receiver's handler. */
  route?: string;
}

/** The ways to call the other side, which clients and peers have in common. */
export abstract class Requester {
  /** @internal The caller of the calls that begin now. */
  abstract get [CALLER](): Caller;

  /** Request-response, sent at once. Resolves with the reply, or with `undefined` if the reply is empty. */
  async call<T = unknown>(route: string, data?: unknown, options?: CallOptions): Promise<T> {
    return lastValueFrom(this[CALL]<T>('request-response', route, data, options), { defaultValue: undefined as T });
  }

  /** Request-response: one reply, or none. It sends nothing until it is read, and sends again at each reading. */
  request<T = unknown>(route: string, data?: unknown, options?: CallOptions): Inbound<T> {
    return this[CALL]('request-response', route, data, options);
  }

  /** Request-stream. Each subscription or `for await` makes the call anew. */
  stream<T = unknown>(route: string, data?: unknown, options?: CallOptions): Inbound<T> {
    return this[CALL]('request-stream', route, data, options);
  }

  /** Request-channel: sends the source's items while it receives replies. */
  channel<T = unknown>(route: string, source: Source<unknown>, options?: CallOptions): Inbound<T> {
    return this[CALL]('request-channel', route, source, options);
  }

  /** Fire-and-forget, sent without a subscription. The result completes when the link has taken it. */
  emit(route: string, data?: unknown, options?: CallOptions): Observable<void> {
    return this[EMIT](route, data, options);
  }

  /** METADATA_PUSH, sent without a subscription. A client with several connections uses one of them. */
  pushMetadata(metadata: MetadataValues, { route = '', params, auth }: PushOptions = {}): Observable<void> {
    const caller = this[CALLER];
    const { toUserError, settings } = caller.config;
    const receipt = new Receipt(caller.config, route);
    const scope = settings.scopes.capture();
    const fail = (error: RSocketError): void => scope.run(() => receipt.error(toUserError(error)));
    const push = ({ connection, wire }: Carrier): void => {
      try {
        const outgoing = {
          route: params ? expandRoute(route, params, settings.logger) : route,
          auth,
          values: metadata,
        };
        connection.streams.sender.pushMetadata(wire.encodeMetadata(outgoing) ?? NO_BYTES);
      } catch (cause) {
        return fail(cause instanceof RSocketError ? cause : failure(ErrorCode.INVALID, messageOf(cause), cause));
      }
      receipt.complete();
    };
    caller.gateway().dispatch({ needsNoLease: true, fail, attach: (carrier) => scope.run(() => push(carrier)) });
    return receipt.asObservable();
  }

  /** @internal */
  [CALL]<T>(
    kind: CallKind,
    route: string,
    data: unknown,
    options: CallOptions | undefined,
    begun?: Preparation,
  ): Inbound<T> {
    if (isRecord(data) && kind !== 'request-channel') [data, options] = partsOf(data, options);
    const { logger, config } = this[CALLER];
    const plan = new CallPlan(kind, route, data, options);
    if (options) this.#check(options, plan.interaction);
    else if (kind === 'request-stream' && (data as CallOptions | undefined)?.resubscribe)
      logger.warnOnce('A stream was given resubscribe as its data. Options come third: stream(route, data, options).');
    const open = (reading: Reading, announce?: StartListener): Reader<unknown> =>
      plan.open(begun?.caller ?? this[CALLER], reading, begun?.startedAt, announce);
    return plan.hasCursors ? keepingCursors(open, options!, config) : new Inbound(open, logger);
  }

  /** @internal */
  [EMIT](route: string, data: unknown, options: CallOptions | undefined, begun?: Preparation): Observable<void> {
    const caller = begun?.caller ?? this[CALLER];
    const receipt = new Receipt(caller.config, route);
    if (isRecord(data)) [data, options] = partsOf(data, options);
    if (caller.interceptors.length > 0) {
      this[CALL]('fire-and-forget', route, data, options, begun).subscribe(receipt);
    } else {
      if (options) this.#check(options, 'fire-and-forget');
      const call = new OutgoingCall(caller, 'fire-and-forget', route, data, options);
      call.startedAt = begun?.startedAt;
      call.replies.connect((call.receipt = receipt));
    }
    return receipt.asObservable();
  }

  #check(options: CallOptions, interaction: Interaction): void {
    const { interceptors, logger } = this[CALLER];
    checkOptions(options, interaction);
    warnOfUnknown(options, interaction, interceptors.length > 0, logger);
  }
}

function partsOf(given: RSocketRecord, options: CallOptions | undefined): [unknown, CallOptions] {
  const record = withOptions(given, options) as RSocketRecord;
  return [record.data, record.options];
}
