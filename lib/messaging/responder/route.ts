import type { Credentials } from '../../metadata/authentication.js';
import type { RSocketError } from '../../protocol/errors.js';
import type { BufferOptions } from '../../protocol/send-buffer.js';
import type { Interaction } from '../../protocol/stream.js';
import type { RawKind } from '../codecs/values.js';
import type { RSocketPeer } from '../peer.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import type { Expectation } from '../wire/wire.js';
import type { Exchange } from './exchange.js';

export type RouteKind = 'message' | 'event' | 'channel' | 'connect' | 'push';

/** What made a handler run. */
export type Trigger = Interaction | 'setup' | 'metadata-push';

export interface HandlerOptions extends BufferOptions {
  /** How many calls of this route run at once on a connection. 1 runs them in order. Default: no bound. */
  concurrency?: number;
  /** How many more may wait for their turn. Further calls are REJECTED, and events logged and dropped. Default: 1,024. */
  maxQueued?: number;
  /** How many of a channel's items the requester may send ahead of the handler. Default: adapted to their size and pace. */
  prefetch?: number;
  /** Takes the data, or a channel's items, exactly as they were sent instead of decoding them. */
  as?: RawKind;
  /** Passed to the codec that decodes the data or the items. Default: the declared class of the payload parameter. */
  type?: unknown;
}

/** What a handler can know of its call. */
export interface CallContext {
  /** The handler's own pattern, such as `posts.byId.{id}`. */
  getPattern(): string;
  /** The route that was called, such as `posts.byId.7`. */
  getRoute(): string;
  getParams(): Readonly<Record<string, string>>;
  getInteraction(): Trigger;
  /** The call's entries by name, over those of SETUP. */
  getMetadata(): MetadataValues;
  /** The call's own credentials, or else the connection's. They are what the caller claims: nothing has checked them. */
  getAuth(): Credentials | undefined;
  getPeer(): RSocketPeer;
  /** Aborts when the call is cancelled or its connection is lost. */
  getSignal(): AbortSignal;
  /** Adds entries to the next item that is sent, or to the completion if none follows. */
  setReplyMetadata(metadata: MetadataValues): void;
}

/** A handler as the responder sees it. */
export interface Route {
  readonly kind: RouteKind;
  readonly settings: HandlerOptions;
  /** What is expected of data from other libraries. */
  readonly foreign: Expectation;
  /** Runs the handler, and passes its result to `exchange.answer`. */
  start(exchange: Exchange, data: unknown): void;
  /** What the peer may be told of an error. Nothing, if it is to be logged and masked. */
  toPeerError(error: unknown, fromObservable: boolean): RSocketError | undefined;
  /** Changes each value before it is sent. */
  readonly mapReply?: ((value: unknown) => unknown) | undefined;
}
