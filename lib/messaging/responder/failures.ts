import { quote } from '../../frames/quote.js';
import { ErrorCode, failure, isCustomCode, MASKED_MESSAGE, type RSocketError } from '../../protocol/errors.js';
import { logUnexpected } from '../../protocol/settings.js';
import type { ExchangeContext } from './exchange-context.js';

/** Shared, because capturing a stack costs more than the rest of a cancellation. */
export const CANCELLED = failure(ErrorCode.CANCELED, 'The requester cancelled the call.');

/** What the requester is told of a handler's error. One that was not meant for it is logged and masked. */
export function errorForPeer(call: ExchangeContext, thrown: unknown, fromObservable: boolean): RSocketError {
  const error = call.route.toPeerError(thrown, fromObservable);
  if (!error) logError(call, 'failed', thrown);
  // Codes below the custom ones have meanings that only the protocol can vouch for.
  const code = error && isCustomCode(error.errorCode) ? error.errorCode : ErrorCode.APPLICATION_ERROR;
  return error?.withCode(code) ?? failure(code, MASKED_MESSAGE, thrown);
}

/** A handler that fails because it was cancelled has done nothing wrong. */
export function logLateError(call: ExchangeContext, error: unknown): void {
  if ((error as Error | undefined)?.name === 'AbortError' || call.route.toPeerError(error, false)) return;
  logError(call, 'failed after its end', error);
}

export function logFailure(call: ExchangeContext, { message }: RSocketError): void {
  const { logger } = call.session.endpoint.settings;
  logger.warn(`A ${call.getInteraction()} to ${quote(call.getRoute())} failed: ${quote(message)}`);
}

function logError(call: ExchangeContext, what: string, error: unknown): void {
  logUnexpected(call.session.endpoint.settings.logger, `Route ${quote(call.getRoute())} ${what}`, error);
}
