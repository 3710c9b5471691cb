import type { Credentials } from '../../metadata/authentication.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import type { Inbound } from '../flow/inbound.js';
import type { CallOptions } from '../record.js';

/** A call on its way out, with its options. An interceptor may change it, or pass another on. */
export interface InterceptedCall extends CallOptions {
  /** As it was given, before `params` fill it in. */
  route: string;
  /** Nest's `send` may give many values, and so is a `'request-stream'`. */
  readonly interaction: Interaction;
  /** Of a channel, its source. */
  data: unknown;
  metadata: Record<string, unknown>;
  auth?: Credentials;
}

/**
 * Sees each call of a client. `next` gives the replies, and makes the call anew whenever they are read. The result is
 * what a handler's may be: a value, an Observable or a generator, or a promise of one.
 */
export type ClientInterceptor = (call: InterceptedCall, next: (call: InterceptedCall) => Inbound<unknown>) => unknown;
