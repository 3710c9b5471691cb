import type { Platform } from '../messaging/endpoint.js';
import { NODE_PLATFORM } from '../node/platform.js';
import { fromThrown } from './exception-mapping.js';
import { RSocketException } from './rsocket-exception.js';

export const NEST_PLATFORM: Platform = {
  ...NODE_PLATFORM,
  toUserError: (error) => new RSocketException(error),
  fromUserError: fromThrown,
};

/** The default `transportId`, and the transport of this library's own pattern decorators. */
export const RSOCKET: symbol = Symbol.for('nestjs-rsocket');
