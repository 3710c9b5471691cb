import { MAX_UINT31 } from '../../frames/frame.js';
import type { Credentials } from '../../metadata/authentication.js';
import type { ClientInterceptor } from '../requester/interceptor.js';
import { type RouteRetry, someRouteRetries } from '../requester/retries.js';
import type { HandlerDefinition, Handlers } from '../responder/handlers.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import {
  aDuration,
  aFunction,
  anObject,
  anything,
  aString,
  aWhole,
  type Check,
  listOf,
  oneOf,
  recordOf,
  type Shape,
  shaped,
  typeOr,
} from './check.js';
import { SETUP_OPTIONS, type SetupOptions } from './connection-options.js';
import { MESSAGING_OPTIONS, type MessagingOptions } from './messaging-options.js';
import { ROUTE_SETTINGS } from './route-options.js';

/** The payload of SETUP. */
export interface SetupPayload {
  /** Selects the server's connect handler. */
  route?: string;
  data?: unknown;
  metadata?: MetadataValues;
  /** Holds for every call that has none of its own. */
  auth?: Credentials;
}

export interface ReconnectOptions {
  /** The wait before the first new attempt. It doubles with each failure, and up to half is taken off at random. Default: 100. */
  minDelayMs?: number;
  /** The longest wait between attempts. Default: 5,000. */
  maxDelayMs?: number;
}

/** The options that clients have on every platform. */
export interface CommonClientOptions extends MessagingOptions, SetupOptions {
  /** A function is asked afresh for each connection, so that it can give a new token. */
  setup?: SetupPayload | (() => SetupPayload | Promise<SetupPayload>);
  /** Restores lost connections in the background. With `false`, the next call connects. Default: on. */
  reconnect?: boolean | ReconnectOptions;
  /** The longest wait for the first reply of a call without a `timeoutMs`, channels apart. Default: none. */
  timeoutMs?: number;
  /** How calls are spread over connections. Both ways pass over those without a lease. Default: `'round-robin'`. */
  balance?: 'round-robin' | 'least-loaded';
  /** Connections to each server. Default: 1. */
  poolSize?: number;
  /** States what the server is, so that calls go out without waiting to learn it. Default: found out at SETUP. */
  peerKind?: 'nestjs-rsocket' | 'other';
  /** Each sees every call, event and channel, the first before the others. */
  interceptors?: readonly ClientInterceptor[];
  /** The routes whose calls are tried again. Name only those that may run twice. Default: none. */
  retry?: RouteRetry | readonly RouteRetry[];
  /** Handlers for the server to call. */
  handlers?: Handlers;
}

export const aSetupPayload: Check = shaped<SetupPayload>({
  route: aString,
  data: anything,
  metadata: anObject,
  auth: anObject,
});

const aHandler = shaped<HandlerDefinition>(
  { ...ROUTE_SETTINGS, kind: oneOf('message', 'event', 'channel', 'push'), handle: aFunction },
  'handle',
);

export const COMMON_CLIENT_OPTIONS: Shape<CommonClientOptions> = {
  ...MESSAGING_OPTIONS,
  ...SETUP_OPTIONS,
  setup: typeOr('function', aSetupPayload),
  reconnect: typeOr('boolean', shaped<ReconnectOptions>({ minDelayMs: aDuration, maxDelayMs: aDuration })),
  timeoutMs: aWhole(0, MAX_UINT31),
  balance: oneOf('round-robin', 'least-loaded'),
  poolSize: aWhole(1, 1024),
  peerKind: oneOf('nestjs-rsocket', 'other'),
  interceptors: listOf(aFunction),
  retry: someRouteRetries,
  handlers: recordOf(typeOr('function', aHandler)),
};
