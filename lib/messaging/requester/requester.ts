import { lastValueFrom, type Observable } from 'rxjs';
import { NO_BYTES } from '../../frames/bytes.js';
import { ErrorCode, failure, messageOf, RSocketError } from '../../protocol/errors.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import type { Address } from '../../transport/address.js';
import type { MessagingConfig } from '../config.js';
import { isSingleUse, type Source } from '../flow/source.js';
import { Inbound, type Reader, type Reading } from '../flow/inbound.js';
import { type CallOptions, isRecord, type RSocketRecord, withOptions } from '../record.js';
import { expandRoute } from '../routing/expand-route.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import { ChannelCall } from './channel-call.js';
import { checkParent, warnOfUnknown } from './call-options.js';
import { Caller } from './caller.js';
import type { Carrier, Gateway } from './gateway.js';
import { type OpenCall, streamWithCursors } from './cursor-stream.js';
import { CALL, CALLER, GATEWAY } from './hidden-members.js';
import { Interception, type MakeCall } from './interception.js';
import type { ClientInterceptor } from './interceptor.js';
import { type CallKind, OutgoingCall } from './outgoing-call.js';
import { Receipt } from './receipt.js';
import { Retries, type RouteRetry } from './retries.js';

export interface PushOptions extends Pick<CallOptions, 'params' | 'auth'> {
  /** Selects the receiver's handler. */
  route?: string;
}

interface CallingOptions {
  timeoutMs?: number;
  interceptors?: readonly ClientInterceptor[];
  retry?: RouteRetry | readonly RouteRetry[];
}

/** The ways to call the other side, which clients and peers have in common. */
export abstract class Requester {
  readonly #caller: Caller;
  readonly #interceptors: readonly ClientInterceptor[];
  #retries: Retries | undefined;

  /** @internal */
  constructor(config: MessagingConfig, options: CallingOptions = {}, server?: Address) {
    const { timeoutMs, interceptors = NO_INTERCEPTORS, retry } = options;
    this.#caller = new Caller(config, timeoutMs, server, () => this[GATEWAY]());
    this.#interceptors = interceptors;
    this.#retries = retry && new Retries(this.#caller, retry);
  }

  /** @internal */
  get [CALLER](): Caller {
    return this.#caller;
  }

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
    if (options) this.#check(options, 'request-channel');
    const used = new WeakSet<object>();
    const makeCall: MakeCall = (to, items, how) => {
      const call = new ChannelCall(this.#caller, to, items as Source<unknown>, how);
      call.isSourceUsed = used.has(items as object);
      if (isSingleUse(items, this.#interceptors.length > 0)) used.add(items);
      return call;
    };
    return new Inbound(
      (reading) => this.#open('request-channel', route, source, options, reading, makeCall),
      this.#caller.logger,
    );
  }

  /** Fire-and-forget, sent without a subscription. The result completes when the link has taken it. */
  emit(route: string, data?: unknown, options?: CallOptions): Observable<void> {
    const receipt = new Receipt(this.#caller.config, route);
    if (isRecord(data)) [data, options] = partsOf(data, options);
    if (options) this.#check(options, 'fire-and-forget');
    const makeCall: MakeCall = (...call) => new OutgoingCall(this.#caller, 'fire-and-forget', ...call);
    if (this.#interceptors.length === 0) {
      const call = makeCall(route, data, options);
      call.replies.connect((call.receipt = receipt));
    } else {
      new Inbound(
        () => this.#open('fire-and-forget', route, data, options, 'data', makeCall),
        this.#caller.logger,
      ).subscribe(receipt);
    }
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
    this[GATEWAY]().dispatch({ needsNoLease: true, fail, attach: (carrier) => scope.run(() => push(carrier)) });
    return receipt.asObservable();
  }

  /** @internal */
  [CALL]<T>(kind: CallKind, route: string, data: unknown, options: CallOptions | undefined): Inbound<T> {
    if (isRecord(data)) return this[CALL](kind, route, ...partsOf(data, options));
    const caller = this.#caller;
    const interaction = kind === 'send' ? 'request-stream' : kind;
    const retries = options?.retry === undefined ? this.#retries : (this.#retries ??= new Retries(caller));
    const retrying = retries?.interceptorFor(route, options);
    const open: OpenCall = (how, reading, makeCall) =>
      this.#open(interaction, route, data, how, reading, makeCall, retrying);
    if (options) this.#check(options, interaction);
    if (interaction === 'request-stream' && options && (options.resubscribe || 'after' in options))
      return streamWithCursors(caller, kind, route, options, open);
    const makeCall: MakeCall = (to, value, how) => new OutgoingCall(caller, kind, to, value, how);
    return new Inbound((reading) => open(options, reading, makeCall), this.#caller.logger);
  }

  /** @internal */
  protected abstract [GATEWAY](): Gateway;

  #check(options: CallOptions, interaction: Interaction): void {
    checkParent(options);
    warnOfUnknown(options, interaction, this.#interceptors.length > 0, this.#caller.logger);
  }

  #open(
    interaction: Interaction,
    route: string,
    data: unknown,
    options: CallOptions | undefined,
    reading: Reading,
    makeCall: MakeCall,
    retrying?: ClientInterceptor,
  ): Reader<unknown> {
    const interceptors = retrying ? [...this.#interceptors, retrying] : this.#interceptors;
    if (interceptors.length > 0) {
      const call = { ...options, route, interaction, data, metadata: options?.metadata ?? {} };
      return new Interception(this.#caller, interceptors, makeCall).open(call, reading);
    }
    const { replies } = makeCall(route, data, options);
    replies.reading = reading;
    return replies;
  }
}

const NO_INTERCEPTORS: readonly ClientInterceptor[] = [];

function partsOf(given: RSocketRecord, options: CallOptions | undefined): [unknown, CallOptions] {
  const record = withOptions(given, options) as RSocketRecord;
  return [record.data, record.options];
}
