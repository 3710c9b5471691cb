import type { Credentials } from '../../metadata/authentication.js';
import type { RSocketError } from '../../protocol/errors.js';
import type { Cleanup } from '../../protocol/iterable-reader.js';
import type { MemoryAccount } from '../../protocol/memory/account.js';
import type { Scope, Scopes } from '../../protocol/scope.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import type { Source } from '../flow/source.js';
import type { SourceOwner } from '../flow/source-reader.js';
import type { HandlerOptions } from '../options/route-options.js';
import type { RSocketPeer } from '../peer.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import type { Expectation } from '../wire/wire.js';
import type { ReplyCursors } from './reply-cursors.js';
import type { MappedReplies, ReplyMapper } from './reply-mapper.js';

export type RouteKind = 'message' | 'event' | 'channel' | 'connect' | 'push';

/** What made a handler run. */
export type Trigger = Interaction | 'setup' | 'metadata-push';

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
  /** The cursor that the caller wants to go on after, if any. A handler that asks for it promises to do so. */
  getCursor(): string | undefined;
  /** Aborts when the call is cancelled or its connection is lost. */
  getSignal(): AbortSignal;
  /** When the caller will give up, in epoch milliseconds, if it has said so. */
  getDeadline(): number | undefined;
  /** Adds entries to the next item that is sent, or to the completion if none follows. */
  setReplyMetadata(metadata: MetadataValues): void;
}

/** A framework's operators, through which a handler's result reaches its call as an Observable. */
export interface ResultChain {
  /** Whether the application has operators in it, whose completion may matter. */
  readonly isIntercepted: boolean;
  /** Whether the handler's items are pulled. */
  readonly isPulled: boolean;
  /** The call can send again. */
  resume(): void;
  /** No more values are wanted: the handler's source is stopped, and the chain completes. */
  finish(): void;
  /** The call is over and has unsubscribed. */
  onStopped(): void;
}

/** A call as the code that runs its handler sees it. */
export interface RunningCall extends SourceOwner {
  readonly context: CallContext;
  readonly scopes: Scopes;
  /** The call's own async context. */
  readonly scope: Scope;
  /** Nothing more will be sent. */
  readonly isOver: boolean;
  /** Why, if the call has failed or was cancelled, as the application would see it. */
  readonly failure: Error | undefined;
  /** Whether an item would go out at once. If not, the chain is resumed when one would. */
  readonly ready: boolean;
  /** How many items are wanted. */
  readonly demand: number;
  chain: ResultChain | undefined;
  /** Absent unless the requester of a stream keeps cursors. */
  readonly cursors: ReplyCursors | undefined;
  /** A connect handler has itself succeeded. */
  admitsPeer: boolean;
  /** Takes the handler's result: a value, a source of values, or a promise of either. */
  answer(result: unknown): void;
  /** The source that a result is, if it is one. Of a record around it, the metadata goes with the first item. */
  sourceOf(result: unknown): Source<unknown> | undefined;
  /** What `setReplyMetadata` has set, so that it can travel with a particular item. */
  takeReplyMetadata(): MetadataValues | undefined;
  /** The handler has thrown instead. */
  onThrown(error: unknown): void;
  /** The call does not end before the function that this returns is called. */
  hold(): () => void;
  /** Nor before a source has cleaned up. */
  awaitCleanup(cleanup: Cleanup | undefined): void;
  /** Called once, when nothing more will be sent and the handler has stopped. */
  onEnd(callback: (error: RSocketError | undefined) => void): void;
  /** Logs a warning, unless the route has logged it before. */
  warnOnce(advice: string): void;
}

/** A handler as the responder sees it. */
export interface Route {
  readonly kind: RouteKind;
  readonly settings: HandlerOptions;
  /** What is expected of data from other libraries. */
  readonly foreign: Expectation;
  /** Runs the handler, and passes its result to `call.answer`. */
  start(call: RunningCall, data: unknown): void;
  /**
   * The error that a handler meant by what it threw. Nothing, if that is to be logged and masked.
   * @param isPushed Whether it is an Observable's error.
   */
  toPeerError(error: unknown, isPushed: boolean): RSocketError | undefined;
  /** Where each value is changed before it is sent. */
  readonly newMapper?: ((target: MappedReplies, memory: MemoryAccount) => ReplyMapper) | undefined;
  /** Sees each item of an iterable that came as an Observable's value. Throws if it must not be sent. */
  readonly checkNestedItem?: ((item: unknown, call: RunningCall) => void) | undefined;
}
