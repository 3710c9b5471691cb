import type { Observable } from 'rxjs';
import type { Source } from './flow/source.js';
import type { Inbound } from './flow/inbound.js';
import type { CallOptions, RouteParams, RSocketRecord } from './record.js';

/** A contract groups its routes under the names of the client's methods. */
type Kind = 'request' | 'stream' | 'emit' | 'channel';
type Message = 'request' | 'stream';

/** Each route is written as a function from its data, if any, to its reply or one item of its replies. */
type Contract<C> = {
  [K in keyof C]: K extends Kind ? { [R in keyof C[K]]: (data: never) => unknown } : never;
};

type RouteOf<C, K extends Kind> = K extends keyof C ? Extract<keyof C[K], string> : never;
type Signature<C, K extends Kind, R> = K extends keyof C ? C[K][R & keyof C[K]] : never;
type Taker<F> = F extends (...args: infer Args) => unknown
  ? (data: Args extends [] ? undefined : Args[0]) => void
  : never;
/** Where the route is one of several, the data has to suit them all. */
type DataOf<C, K extends Kind, R> = [Taker<Signature<C, K, R>>] extends [(data: infer Data) => void] ? Data : never;
type ReplyOf<C, K extends Kind, R> = [Signature<C, K, R>] extends [(data: never) => infer Reply] ? Reply : never;

/** The names in `{id}`, `{id:regex}` and `{*rest}`. The text of an object pattern has none. */
type Variables<R> = R extends `{"${string}`
  ? never
  : R extends `${string}{${infer Inside}}${infer Rest}`
    ? NameIn<Inside> | Variables<AfterBraces<Inside, Rest>>
    : never;
type NameIn<Inside> = Inside extends `${infer Name}:${string}` ? Name : Inside extends `*${infer Name}` ? Name : Inside;
/** A regular expression may have braces of its own: each `{` inside takes one more `}` to close. */
type AfterBraces<Inside, Rest> = Inside extends `${string}{${infer Unclosed}`
  ? Rest extends `${infer More}}${infer Further}`
    ? AfterBraces<`${Unclosed}${More}`, Further>
    : ''
  : Rest;
type WithoutVariables<R> = R extends unknown ? ([Variables<R>] extends [never] ? R : never) : never;

type PlainOptions = Omit<CallOptions, 'params'>;
type OptionsWith<Names extends string> = PlainOptions & { params: { [Name in Names]: RouteParams[string] } };

/**
 * The compiler counts arguments before it checks them. So a route that is not in the contract passes here with any
 * arguments, and is refused by `Known`, in a message that names it.
 */
type Arguments<R, Routes, Data> = [R] extends [Routes]
  ? [Variables<R>] extends [never]
    ? undefined extends Data
      ? [data?: Data, options?: PlainOptions]
      : [data: Data, options?: PlainOptions]
    : [data: Data, options: OptionsWith<Variables<R>>]
  : [data?: unknown, options?: CallOptions];
type Known<R, Routes> = [R] extends [Routes] ? R : Routes;

type Item<Data> = Data | RSocketRecord<Data>;
/** Nest's `send` refuses `undefined` and `null`, so Nest's users write `{}` for no data. */
type NoData<Data> = undefined extends Data ? Record<string, never> : never;
type NestData<Data> = NonNullable<Data> | NoData<Data>;

type Call<C, K extends Message> = <R extends string>(
  route: Known<R, RouteOf<C, K>>,
  ...rest: Arguments<R, RouteOf<C, K>, DataOf<C, K, R>>
) => Inbound<ReplyOf<C, K, R>>;

interface Calls<C> {
  call<R extends string>(
    route: Known<R, RouteOf<C, 'request'>>,
    ...rest: Arguments<R, RouteOf<C, 'request'>, DataOf<C, 'request', R>>
  ): Promise<ReplyOf<C, 'request', R>>;
  request: Call<C, 'request'>;
  stream: Call<C, 'stream'>;
  channel<R extends string>(
    route: Known<R, RouteOf<C, 'channel'>>,
    source: Source<Item<DataOf<C, 'channel', R>>>,
    ...options: Options<R, RouteOf<C, 'channel'>>
  ): Inbound<ReplyOf<C, 'channel', R>>;
}

type Options<R, Routes> = [Variables<R & Routes>] extends [never]
  ? [options?: PlainOptions]
  : [options: OptionsWith<Variables<R>>];

interface CoreCalls<C> extends Calls<C> {
  emit<R extends string>(
    route: Known<R, RouteOf<C, 'emit'>>,
    ...rest: Arguments<R, RouteOf<C, 'emit'>, DataOf<C, 'emit', R>>
  ): Observable<void>;
}

interface NestCalls<C> extends Calls<C> {
  emit<R extends string>(
    route: Known<R, RouteOf<C, 'emit'>>,
    ...rest: Arguments<R, RouteOf<C, 'emit'>, DataOf<C, 'emit', R> | NoData<DataOf<C, 'emit', R>>>
  ): Observable<void>;

  /** It takes no `params`, so routes with variables need `call`, `request` or `stream`. */
  send<R extends string>(
    route: Known<R, WithoutVariables<RouteOf<C, Message>>>,
    data: NestData<DataOf<C, Message, R>> | RSocketRecord<DataOf<C, Message, R>>,
  ): Observable<ReplyOf<C, Message, R>>;
}

/**
 * A `ClientRSocket`, an `RSocketClient` or an `RSocketPeer` whose calls are checked against a contract. Declare a
 * variable or an injected parameter with this type: the plain client can be assigned to it.
 */
export type Typed<Client extends Record<Kind, unknown>, C extends Contract<C>> = Omit<Client, Kind | 'call' | 'send'> &
  ('send' extends keyof Client ? NestCalls<C> : CoreCalls<C>);

type Eventually<T> = T | Promise<T>;
/** `AsyncGenerator` is named only so that the compiler's message compares a generator's items. */
type Many<T> = Observable<T> | AsyncIterable<T> | AsyncGenerator<T> | Generator<T>;

/** What a handler may take and give, by the group of its route. */
interface Handlers<Data, Reply> {
  request: Handler<Data, Eventually<Item<Reply> | Many<Item<Reply>>>>;
  stream: Handler<Data, Eventually<Many<Item<Reply>>>>;
  emit: Handler<Data, unknown>;
  channel: Handler<Inbound<Data>, Eventually<Item<Reply> | Many<Item<Reply>>>>;
}

/** Types can't see `@Payload()`, so the data has to be the first parameter. */
type Handler<Data, Result> = [Data] extends [undefined]
  ? (...parameters: never[]) => Result
  : (data: Data, ...others: never[]) => Result;

type HandlerOf<C, K extends Kind, R> = K extends unknown
  ? R extends RouteOf<C, K>
    ? Handlers<DataOf<C, K, R>, ReplyOf<C, K, R>>[K]
    : never
  : never;

type Unprefixed<R, Prefix extends string> = Prefix extends ''
  ? R
  : R extends `${Prefix}.${infer Rest}`
    ? Rest
    : R extends Prefix
      ? ''
      : never;
type Prefixed<R extends string, Prefix extends string> = Prefix extends ''
  ? R
  : R extends ''
    ? Prefix
    : `${Prefix}.${R}`;

type Pattern<C, K extends Kind, Prefix extends string> = <R extends Unprefixed<RouteOf<C, K>, Prefix> & string>(
  route: R,
  transportId?: symbol,
) => (target: object, key: string | symbol, method: { value?: HandlerOf<C, K, Prefixed<R, Prefix>> }) => void;

interface DecoratedKinds {
  MessagePattern: Message;
  EventPattern: 'emit';
  ChannelPattern: 'channel';
}

/** The decorators for which the contract has a group of routes. */
type Decorators<C, Prefix extends string> = {
  [Name in keyof DecoratedKinds as [DecoratedKinds[Name] & keyof C] extends [never] ? never : Name]: Pattern<
    C,
    DecoratedKinds[Name],
    Prefix
  >;
};

/** The names of the decorators that have a route under the prefix. */
type NeededUnder<C, Prefix extends string> = {
  [Name in keyof DecoratedKinds]: [Unprefixed<RouteOf<C, DecoratedKinds[Name]>, Prefix>] extends [never] ? never : Name;
}[keyof DecoratedKinds];

/**
 * The pattern decorators that a contract needs, checking each handler's route, interaction, data and result.
 * `Prefix` is that of the `@RSocketController`. A decorator that has no route under it may be left out.
 */
export type TypedPatterns<C extends Contract<C>, Prefix extends string = ''> = Partial<Decorators<C, Prefix>> &
  Pick<Decorators<C, Prefix>, NeededUnder<C, Prefix> & keyof Decorators<C, Prefix>>;
