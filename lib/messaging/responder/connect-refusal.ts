import { ErrorCode, failure, hasBrand, hide, markPassing, type RSocketError } from '../../protocol/errors.js';
import { httpStatusOf, isDeliberate } from '../../protocol/refusals.js';
import type { RunningCall } from './route.js';

/** A shared symbol, because a handler's decorators and its server may come from different builds of this library. */
const FAULT = Symbol.for('nestjs-rsocket.connectFault');

/** Records that a connect handler or one of its guards has thrown something that was not meant as a refusal. */
export function noteConnectFault(call: RunningCall): void {
  hide(call, FAULT, true);
}

/**
 * The refusal for a client that a connect handler has not admitted.
 *
 * A filter that catches everything makes a fault look like a deliberate refusal. So a noted fault stays one, unless the
 * filter has given it a status of 4xx, as it might for the plain Error of an expired token.
 * @param outcome The error that the call has ended with. There is none if a filter or an interceptor gave a reply.
 */
export function refusalFor(call: RunningCall, outcome: RSocketError | undefined): RSocketError {
  const refusal =
    outcome?.withCode(ErrorCode.REJECTED_SETUP) ?? failure(ErrorCode.REJECTED_SETUP, 'The connection was refused.');
  const isHiddenFault = hasBrand(call, FAULT) && httpStatusOf(refusal) === undefined;
  return isHiddenFault || (outcome && !isDeliberate(outcome)) ? markPassing(refusal) : refusal;
}
