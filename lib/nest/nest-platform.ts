import type { Platform } from '../messaging/config.js';
import { NODE_PLATFORM } from '../node/platform.js';
import type { RSocketError } from '../protocol/errors.js';
import { fromThrown } from './exception-mapping.js';
import { RSocketException } from './rsocket-exception.js';

/** One error of a connection ends all of its calls, and a peer chooses how many members there are to copy. */
const exceptions = new WeakMap<RSocketError, RSocketException>();

function toException(error: RSocketError): RSocketException {
  let exception = exceptions.get(error);
  if (!exception) exceptions.set(error, (exception = new RSocketException(error)));
  return exception;
}

export const NEST_PLATFORM: Platform = {
  ...NODE_PLATFORM,
  toUserError: toException,
  fromUserError: fromThrown,
};

/** The default `transportId`, and the transport of this library's own pattern decorators. */
export const RSOCKET: symbol = Symbol.for('nestjs-rsocket');
