/**
 * What the suite asks of every implementation. A peer program reads each command as a line of JSON with an `id`,
 * answers with a line holding that `id` and an {@link Outcome}, and prints `{ event, data }` when a route says so.
 */

export type Transport = 'tcp' | 'ws';
export type Auth = { type: 'simple'; username: string; password: string } | { type: 'bearer'; token: string };
export type EventName = 'connected' | 'fired' | 'pushed' | 'cancelled' | 'drained';

export interface Features {
  fragmentBytes?: number;
  resume?: boolean;
  /** Nothing is granted until a `grant` command. */
  lease?: boolean;
  /** Spring only: propagate `traceparent` with rsocket-micrometer. */
  tracing?: boolean;
}

export interface ServerOptions extends Features {
  /** Spring and Nest only: demand credentials at SETUP. */
  security?: boolean;
  /** Spring only: serve `shop.graphqls` on the route `graphql`. */
  graphql?: boolean;
  /** Nest only: the origins whose pages may connect. */
  origins?: string[];
}

export interface ClientOptions extends Features {
  keepAliveMs?: number;
  lifetimeMs?: number;
  /** Spring and Nest only. Left out, each uses its default: CBOR and JSON. */
  mimeType?: string;
  /** Spring and Nest only. */
  auth?: Auth;
}

export interface Call {
  model: 'fire' | 'push' | 'response' | 'stream' | 'channel';
  route: string;
  data?: unknown;
  /** What a channel sends. */
  items?: unknown[];
  /** Leave the channel's sending half open after `items`. */
  open?: boolean;
  /** Sent as a `message/x.tenant` metadata entry. */
  tenant?: string;
  /** Ask for this many replies at a time. Default: the library's own choice, or all. */
  credit?: number;
  /** Cancel after this many replies. */
  take?: number;
  /** Spring and Nest only: values for the route's variables, in order. */
  params?: unknown[];
  /** Spring and Nest only: replies go through the codec instead of being read as text. */
  decoded?: boolean;
  /** Spring calls through its `@RSocketExchange` proxy, which has one route for each model. */
  exchange?: boolean;
  /** Spring and Nest only. */
  auth?: Auth;
}

export type SpringCall =
  /** Sends each item as an event, and calls `dispose()` straight after the last. */
  | { op: 'fireAndDispose'; route: string; items: unknown[] }
  /** Reads so many items of a stream with cursors, and asks again whenever it fails. */
  | { op: 'follow'; route: string; take: number }
  /** Sends one of the samples in Values.java, or reads the reply as its type and answers `same` or what it read. */
  | { op: 'give' | 'take'; route: string; sample: string; inField: boolean };

export type Command =
  | ({ op: 'listen'; url: string } & ServerOptions)
  /** SETUP carries the route `login` and the name as data. The server then knows the connection by that name too. */
  | ({ op: 'connect'; url: string; connection: string; keepAliveMs: number; lifetimeMs: number } & ClientOptions)
  | ({ op: 'call'; connection: string } & Call)
  | ({ connection: string } & SpringCall)
  /** Sends one lease on the newest connection that uses leases. */
  | { op: 'grant'; requests: number }
  | { op: 'close'; connection: string };

export interface Outcome {
  items?: unknown[] | null;
  /** `code` is there when the library shows it. */
  error?: { message: string; code?: number };
}

export interface Endpoint {
  run(command: Command): Promise<Outcome>;
  /** Resolves once this event has happened, be that before the call or after. */
  heard(event: EventName, data: string): Promise<void>;
  /** The end of what it logged, for the report of a failure. */
  readonly log: string;
  readonly alive: boolean;
  stop(): Promise<void>;
}
