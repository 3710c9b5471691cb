import type { Credentials } from '../../metadata/authentication.js';
import type { RSocketError } from '../../protocol/errors.js';
import type { RSocketPeer } from '../peer.js';
import type { RouteMatch } from '../routing/route-table.js';
import type { Session } from '../session.js';
import type { Envelope } from '../wire/envelope.js';
import { mergeValues, type MetadataValues } from '../wire/metadata-names.js';
import type { CallContext, Route, Trigger } from './route.js';

/** The side of an exchange that its handler sees. */
export abstract class ExchangeContext implements CallContext {
  /** Why the call ended before its handler did. */
  protected interruption: RSocketError | undefined;
  private controller: AbortController | undefined;
  private values: MetadataValues | undefined;

  constructor(
    readonly session: Session,
    protected readonly trigger: Trigger,
    protected readonly envelope: Envelope,
    private readonly match: RouteMatch<Route>,
  ) {}

  get route(): Route {
    return this.match.value;
  }

  getPattern(): string {
    return this.match.pattern;
  }

  getRoute(): string {
    return this.envelope.route ?? '';
  }

  getParams(): Readonly<Record<string, string>> {
    return this.match.params;
  }

  getInteraction(): Trigger {
    return this.trigger;
  }

  getMetadata(): MetadataValues {
    const { setup, connection } = this.session;
    const own = this.envelope.values;
    return connection.role === 'server' ? (this.values ??= mergeValues(setup.metadata, own)) : own;
  }

  /** On a client, SETUP holds its own credentials, which say nothing of the server that calls. */
  getAuth(): Credentials | undefined {
    const { setup, connection } = this.session;
    return this.envelope.auth ?? (connection.role === 'server' ? setup.auth : undefined);
  }

  getPeer(): RSocketPeer {
    return this.session.peer;
  }

  /** Made on demand: a controller costs more than the rest of a call. */
  getSignal(): AbortSignal {
    this.controller ??= new AbortController();
    this.abortSignal();
    return this.controller.signal;
  }

  abstract setReplyMetadata(metadata: MetadataValues): void;

  protected abortSignal(): void {
    if (this.interruption) this.controller?.abort(this.session.endpoint.toUserError(this.interruption));
  }
}
