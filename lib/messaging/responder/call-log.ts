import { quote } from '../../frames/quote.js';
import { isAbort } from '../../protocol/abort-listeners.js';
import { ErrorCode, failure, isCustomCode, MASKED_MESSAGE, type RSocketError } from '../../protocol/errors.js';
import { logUnexpected, type Settings } from '../../protocol/settings.js';
import { UnsendableError } from '../codecs/codec.js';
import type { CallContext, Route } from './route.js';

const warned = new WeakMap<Route, Set<string>>();

/** Decides what a call's requester is told of an error, and what the log is. */
export class CallLog {
  constructor(
    private readonly logger: Settings['logger'],
    private readonly route: Route,
    private readonly context: CallContext,
  ) {}

  /** What to send for a handler's error. One that was not meant for the requester is logged and masked. */
  errorForPeer(thrown: unknown, isPushed: boolean): RSocketError {
    const error = this.route.toPeerError(thrown, isPushed);
    if (!error || error.isInternal) return this.mask('failed', error ?? thrown);
    // A refusal of SETUP gets its code later, and the present one tells whether the handler meant it.
    if (this.context.getInteraction() === 'setup') return error;
    // Codes below the custom ones have meanings that only the protocol can vouch for.
    return error.withCode(isCustomCode(error.errorCode) ? error.errorCode : ErrorCode.APPLICATION_ERROR);
  }

  /** What to send for a reply that could not be encoded. What a getter, a `toJSON` or a serializer threw is masked. */
  errorForReply(cause: unknown): RSocketError {
    if (!(cause instanceof UnsendableError)) return this.mask('gave a reply that was not sent', cause);
    // Further lines name the classes and members of a circular structure.
    const [reason] = cause.message.split('\n');
    const message = `The reply of ${quote(this.context.getRoute())} was not sent. ${reason}`;
    const error = failure(ErrorCode.APPLICATION_ERROR, message);
    this.onUnanswered(error);
    return error;
  }

  /** A handler that fails because it was cancelled has done nothing wrong. */
  onLateError(error: unknown): void {
    if (isAbort(error) || this.route.toPeerError(error, false)) return;
    this.onUnexpected('failed after its end', error);
  }

  /** For an error that no requester may hear of. */
  onUnanswered({ message }: RSocketError): void {
    const { context } = this;
    this.logger.warn(`A ${context.getInteraction()} to ${quote(context.getRoute())} failed: ${quote(message)}`);
  }

  warnOnce(advice: string): void {
    const given = warned.get(this.route) ?? new Set();
    if (given.has(advice)) return;
    warned.set(this.route, given.add(advice));
    this.logger.warnNow(`Route ${quote(this.context.getPattern())} ${advice}`);
  }

  private mask(what: string, error: unknown): RSocketError {
    this.onUnexpected(what, error);
    return failure(ErrorCode.APPLICATION_ERROR, MASKED_MESSAGE, error);
  }

  private onUnexpected(what: string, error: unknown): void {
    logUnexpected(this.logger, `Route ${quote(this.context.getRoute())} ${what}`, error);
  }
}
