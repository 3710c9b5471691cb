import { Logger } from '@nestjs/common';
import { ClientProxy, type CustomTransportStrategy, type ReadPacket, type WritePacket } from '@nestjs/microservices';
import { defer, lastValueFrom, map, mergeMap, Observable, tap } from 'rxjs';
import type { ClientEvents, ClientStatus } from '../messaging/client/client.js';
import { isSingleUse, type Source } from '../messaging/flow/source.js';
import { guarded } from '../messaging/flow/guarded-observable.js';
import { InOrder } from '../messaging/flow/in-order.js';
import { Inbound } from '../messaging/flow/inbound.js';
import { shaped } from '../messaging/options/check.js';
import { type CallOptions, isRecord, withOptions } from '../messaging/record.js';
import { asksForCursors, offerRecords } from '../messaging/requester/cursor-stream.js';
import { CALL, CALLER, EMIT } from '../messaging/requester/hidden-members.js';
import type { CallKind } from '../messaging/requester/outgoing-call.js';
import { Preparation } from '../messaging/requester/preparation.js';
import { Receipt } from '../messaging/requester/receipt.js';
import type { PushOptions } from '../messaging/requester/requester.js';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';
import { CLIENT_OPTIONS, RSocketClient, type RSocketClientOptions } from '../node/node-client.js';
import { isThenable } from '../protocol/promises.js';
import type { Interaction } from '../protocol/stream/listener.js';
import { NEST_PLATFORM } from './nest-platform.js';
import { deserializeReply, PACKET_OPTIONS, packetId, type PacketOptions, serialize } from './packets.js';
import { ResponderStrategy } from './responder-strategy.js';
import type { StrategyOptions } from './routing-strategy.js';

export interface ClientRSocketOptions extends RSocketClientOptions, PacketOptions {}

/** A route, or one of Nest's object and number patterns. */
export type Pattern = string | number | object;

type Send = (route: string, content: unknown, begun: Preparation | undefined) => void;

const checkOptions = shaped<ClientRSocketOptions>({ ...CLIENT_OPTIONS, ...PACKET_OPTIONS });

/** What a subclass may override to take part in `send` and `emit`. */
const EXTENSION_POINTS = [
  'connect',
  'publish',
  'dispatchEvent',
  'createObserver',
  'createPacket',
  'serializeError',
  'serializeResponse',
];

/** A Nest client that speaks RSocket. It connects at its first call. Every failure is an `RSocketException`. */
export class ClientRSocket extends ClientProxy<ClientEvents> {
  readonly #client: RSocketClient;
  readonly #packets: PacketOptions;
  /** Calls keep their order, however long an async serializer takes for each. */
  readonly #serialized = new InOrder();
  #hasOverrides: boolean | undefined;

  constructor(options: ClientRSocketOptions = {}) {
    super();
    checkOptions(options, '');
    const { serializer, deserializer, logger = new Logger(ClientRSocket.name), ...rest } = options;
    this.#packets = { serializer, deserializer };
    this.#client = new RSocketClient({ ...rest, logger }, NEST_PLATFORM);
  }

  override get status(): Observable<ClientStatus> {
    return this.#client.status;
  }

  /** The largest share of a lease that any connection has left, from 0 to 1. Without leases, 1 while connected. */
  get availability(): number {
    return this.#client.availability;
  }

  /** Resolves once a server has accepted SETUP. Rejects when every server has failed; `reconnect` goes on trying. */
  connect(): Promise<void> {
    return this.#client.connect();
  }

  /** Lets running calls finish for up to `gracePeriodMs`, and closes. A later call connects again. */
  close(): Promise<void> {
    return this.#client.close();
  }

  /** Returns the way to stop listening. */
  override on<Name extends keyof ClientEvents, Listener extends ClientEvents[Name]>(
    event: Name,
    listener: Listener,
  ): () => void {
    return this.#client.on(event, listener);
  }

  /** The `RSocketClient` of `nestjs-rsocket/core` that does the work. */
  unwrap<T>(): T {
    return this.#client as T;
  }

  /** Every value of a handler of this library, or the one reply of any other server. Cold. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- Nest's own defaults, which callers' code relies on.
  override send<TResult = any, TInput = any>(pattern: unknown, data: TInput): Observable<TResult> {
    if (isNil(pattern) || isNil(data)) return super.send(pattern, data);
    if (!this.#isExtended) return this.#call('send', pattern, data, undefined);
    const { logger } = this.#client[CALLER];
    if (this.#overrides('connect')) return guarded(super.send(pattern, data), logger);
    return guarded(
      new Observable((observer) => this.publish(this.#packet(pattern, data), this.createObserver(observer))),
      logger,
    );
  }

  /** Fire-and-forget. Hot. The result completes when the link has taken the event. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- Nest's own defaults, which callers' code relies on.
  override emit<TResult = any, TInput = any>(
    pattern: unknown,
    data?: TInput,
    options?: CallOptions,
  ): Observable<TResult> {
    if (isNil(pattern)) return super.emit(pattern, data);
    const route = this.#route(pattern);
    if (!this.#isExtended && !this.#hasHooks) return this.#client.emit(route, data, options) as Observable<TResult>;
    const event = defer(() => this.dispatchEvent<TResult>(this.#packet(pattern, withOptions(data, options))));
    if (!this.#overrides('connect')) return this.#sendNow(route, event);
    return this.#sendNow(route, defer(async () => this.connect()).pipe(mergeMap(() => event)));
  }

  /** Request-response, sent at once. Resolves with the reply, or with `undefined` if the reply is empty. */
  async call<T = unknown>(pattern: Pattern, data?: unknown, options?: CallOptions): Promise<T> {
    return lastValueFrom(this.#call<T>('request-response', pattern, data, options), { defaultValue: undefined as T });
  }

  /** Request-response: one reply, or none. It sends nothing until it is read, and sends again at each reading. */
  request<T = unknown>(pattern: Pattern, data?: unknown, options?: CallOptions): Inbound<T> {
    return this.#call('request-response', pattern, data, options);
  }

  /** Request-stream. Subscribe, or read with `for await` to make the server wait for you. */
  stream<T = unknown>(pattern: Pattern, data?: unknown, options?: CallOptions): Inbound<T> {
    return this.#call('request-stream', pattern, data, options);
  }

  /** Request-channel: sends the source's items while it receives replies. */
  channel<T = unknown>(route: string, source: Source<unknown>, options?: CallOptions): Inbound<T> {
    if (!this.onDispatchHook) return this.#client.channel(route, source, options);
    let replies: Inbound<T> | undefined;
    return Inbound.defer<T>((use) => {
      const added = metadataOf(this.#packet(route, source));
      const hooked = added ? { ...options, metadata: { ...options?.metadata, ...added } } : options;
      // Only the first Inbound knows that a generator has been read, and so refuses to read it again.
      if (!replies || !isSingleUse(source, false)) replies = this.#client.channel(route, source, hooked);
      use(replies);
    }, this.#client[CALLER].logger);
  }

  /** METADATA_PUSH. Hot. */
  pushMetadata(metadata: MetadataValues, options?: PushOptions): Observable<void> {
    if (!this.onDispatchHook) return this.#client.pushMetadata(metadata, options);
    const route = options?.route ?? '';
    const push = defer(() =>
      this.#client.pushMetadata({ ...metadata, ...metadataOf(this.#packet(route, metadata)) }, options),
    );
    return this.#sendNow(route, push);
  }

  /** A strategy for `connectMicroservice` that lets this client's servers call the application's handlers. */
  responder(options: StrategyOptions = {}): CustomTransportStrategy {
    return new ResponderStrategy(this.#client, options);
  }

  protected publish(packet: ReadPacket, callback: (packet: WritePacket) => void): () => void {
    const subscription = this.#callPacket('send', () => packet).subscribe({
      next: (response) => callback({ response }),
      error: (err: unknown) => callback({ err, isDisposed: true }),
      complete: () => callback({ isDisposed: true }),
    });
    return () => subscription.unsubscribe();
  }

  protected dispatchEvent<T>(packet: ReadPacket): Promise<T> {
    return new Promise((resolve, reject) => {
      const emit: Send = (route, content, begun) =>
        resolve(lastValueFrom(this.#client[EMIT](route, content, undefined, begun)) as Promise<T>);
      this.#sendInOrder('fire-and-forget', packet, emit, reject);
    });
  }

  /** Found out at the first call, when a subclass has set its fields too. */
  get #isExtended(): boolean {
    return (this.#hasOverrides ??= EXTENSION_POINTS.some((name) => this.#overrides(name)));
  }

  #overrides(name: string): boolean {
    return Reflect.get(this, name) !== Reflect.get(ClientRSocket.prototype, name);
  }

  /** Nest 11 has no dispatch hook. */
  get #hasHooks(): boolean {
    return this.onDispatchHook !== undefined || this.#packets.serializer !== undefined;
  }

  #packet(pattern: unknown, data: unknown): ReadPacket {
    return this.createPacket?.(pattern, data) ?? { pattern, data };
  }

  #route(pattern: unknown): string {
    return typeof pattern === 'string' ? pattern : this.normalizePattern(pattern as string);
  }

  /** Subscribes at once, and keeps the outcome for later subscribers. A failure that has none is logged. */
  #sendNow<T>(route: string, sending: Observable<T>): Observable<T> {
    const { config, logger } = this.#client[CALLER];
    const receipt = new Receipt(config, route);
    let result: T;
    sending.pipe(tap((value) => (result = value))).subscribe(receipt);
    return guarded(receipt.asObservable().pipe(map(() => result)), logger);
  }

  #call<T>(kind: CallKind, pattern: unknown, data: unknown, options: CallOptions | undefined): Inbound<T> {
    const replies: Inbound<T> = this.#hasHooks
      ? this.#callPacket(kind, () => this.#packet(pattern, withOptions(data, options)))
      : this.#withReplies(this.#client[CALL](kind, this.#route(pattern), data, options));
    const hasCursors = asksForCursors(options) || (isRecord(data) && asksForCursors(data.options));
    return hasCursors ? offerRecords(replies, this.#client[CALLER].logger) : replies;
  }

  #callPacket<T>(kind: CallKind, newPacket: () => ReadPacket): Inbound<T> {
    const replies = Inbound.defer((use, fail) => {
      const call: Send = (route, content, begun) => use(this.#client[CALL](kind, route, content, undefined, begun));
      this.#sendInOrder(kind === 'send' ? 'request-stream' : kind, newPacket(), call, fail);
    }, this.#client[CALLER].logger);
    return this.#withReplies(replies);
  }

  /** `send` throws for a wrong option. That must fail its own call, and not those that wait behind it. */
  #sendInOrder(interaction: Interaction, packet: ReadPacket, send: Send, fail: (error: unknown) => void): void {
    const route = this.#route(packet.pattern);
    const content = this.#contentOf(packet, interaction === 'fire-and-forget' ? {} : packetId());
    const mustWait = isThenable(content) || this.#serialized.size > 0;
    const begun = mustWait ? new Preparation(this.#client[CALLER], route, fail) : undefined;
    const attempt = (task: () => void): void => {
      try {
        task();
      } catch (error) {
        begun?.end();
        fail(error);
      }
    };
    this.#serialized.add(
      content,
      (serialized) => begun?.end() === false || attempt(() => send(route, serialized, begun)),
      (error) => begun?.end() === false || fail(error),
    );
    attempt(() => begun?.watch(interaction, isRecord(packet.data) ? packet.data.options : undefined));
  }

  #contentOf(packet: ReadPacket, id: object): unknown {
    const { pattern, data } = packet;
    const metadata = metadataOf(packet);
    const { serializer } = this.#packets;
    const content = withOptions(data, metadata && { metadata });
    return serializer ? serialize(serializer, 'data', content, { ...id, pattern }) : content;
  }

  #withReplies<T>(replies: Inbound<unknown>): Inbound<T> {
    const { deserializer } = this.#packets;
    return (
      deserializer ? replies.mapItems((data, metadata) => deserializeReply(deserializer, data, metadata)) : replies
    ) as Inbound<T>;
  }
}

/** A dispatch hook may have put metadata on the packet, as tracing does. */
function metadataOf(packet: ReadPacket): MetadataValues | undefined {
  return (packet as { metadata?: MetadataValues }).metadata;
}

function isNil(value: unknown): boolean {
  return value === undefined || value === null;
}
