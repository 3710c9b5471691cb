import { abortWith } from '../../protocol/abort-listeners.js';
import type { Credentials } from '../../metadata/authentication.js';
import type { RSocketError } from '../../protocol/errors.js';
import type { RSocketPeer } from '../peer.js';
import type { RouteMatch } from '../routing/route-table.js';
import type { MessagingSession } from '../session.js';
import type { Envelope } from '../wire/envelope.js';
import { mergeValues, type MetadataValues } from '../wire/metadata-names.js';
import type { ReplyWriter } from './reply-writer.js';
import type { CallContext, Route, Trigger } from './route.js';

/** What a handler sees of its call. Its members are private in earnest, so that logging it prints no credentials. */
export class HandlerContext implements CallContext {
  /** When the caller will give up, by `performance.now()`. */
  readonly endsAt: number | undefined;
  readonly #session: MessagingSession;
  readonly #trigger: Trigger;
  readonly #envelope: Envelope;
  readonly #match: RouteMatch<Route>;
  readonly #replies: ReplyWriter | undefined;
  #interruption: RSocketError | undefined;
  #controller: AbortController | undefined;
  #values: MetadataValues | undefined;

  constructor(
    session: MessagingSession,
    trigger: Trigger,
    envelope: Envelope,
    match: RouteMatch<Route>,
    replies: ReplyWriter | undefined,
  ) {
    this.#session = session;
    this.#trigger = trigger;
    this.#envelope = envelope;
    this.#match = match;
    this.#replies = replies;
    const { timeLeftMs } = envelope;
    this.endsAt =
      timeLeftMs === undefined ? undefined : performance.now() + timeLeftMs - session.connection.intake.waitedMs;
  }

  getPattern(): string {
    return this.#match.pattern;
  }

  getRoute(): string {
    return this.#envelope.route ?? '';
  }

  getParams(): Readonly<Record<string, string>> {
    return this.#match.params;
  }

  getInteraction(): Trigger {
    return this.#trigger;
  }

  getMetadata(): MetadataValues {
    const { setup, connection } = this.#session;
    const own = this.#envelope.values;
    return connection.role === 'server' ? (this.#values ??= mergeValues(setup.metadata, own)) : own;
  }

  /** On a client, SETUP holds its own credentials, which say nothing of the server that calls. */
  getAuth(): Credentials | undefined {
    const { setup, connection } = this.#session;
    return this.#envelope.auth ?? (connection.role === 'server' ? setup.auth : undefined);
  }

  getPeer(): RSocketPeer {
    return this.#session.peer;
  }

  /** It is worked out afresh each time, so that it stays right when the wall clock is set. */
  getDeadline(): number | undefined {
    return this.endsAt && Date.now() + Math.ceil(this.endsAt - performance.now());
  }

  getCursor(): string | undefined {
    const cursors = this.#replies?.cursors;
    if (cursors) cursors.wasRead = true;
    return this.#envelope.cursor;
  }

  /** Made on demand: a controller costs more than the rest of a call. */
  getSignal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#interruption) this.interrupt(this.#interruption);
    return this.#controller.signal;
  }

  setReplyMetadata(metadata: MetadataValues): void {
    this.#replies?.addMetadata(metadata);
  }

  /** The call has ended before its handler did. */
  interrupt(reason: RSocketError): void {
    this.#interruption ??= reason;
    if (this.#controller) abortWith(this.#controller, this.#session.config.toUserError(this.#interruption));
  }
}
