import { MAX_FRAME_BYTES, MAX_UINT31 } from '../../frames/frame.js';
import { MimeType } from '../../metadata/mime-types.js';
import type { ClientRuntime, ClientSettings } from '../../protocol/connector.js';
import { type LeaseOptions, resolveLease } from '../../protocol/session/lease-options.js';
import { budgetOf } from '../../protocol/memory/budget.js';
import { NO_SCOPES } from '../../protocol/scope.js';
import {
  DEFAULT_LIMITS,
  type Limits,
  type ResumeOptions,
  type RSocketLogger,
  type Runtime,
  type Settings,
} from '../../protocol/settings.js';
import { SummingLogger } from '../../protocol/summing-logger.js';
import { describeFrame } from '../frame-log.js';
import { randomToken } from '../random-id.js';
import type { Telemetry } from '../telemetry.js';
import {
  aBoolean,
  aDuration,
  aFunction,
  aMimeType,
  aWhole,
  oneOf,
  type Shape,
  shaped,
  typeOr,
  withMethods,
} from './check.js';

/** Options of the protocol, for clients and servers alike. */
export interface ConnectionOptions {
  /** Lets streams go on across a lost transport. Both ends must set it. Default: off. */
  resume?: boolean | ResumeOptions;
  /** Lets each responder say how many requests it will take. Both ends must set it. Default: off. */
  lease?: boolean | LeaseOptions;
  /** The largest frame to send, from 64; larger payloads are fragmented. Default: 16 MiB, or 65,000 on WebSocket, and less towards this library on a slow link. */
  fragmentBytes?: number;
  limits?: Limits;
  /** How long `close()` lets running calls finish before it fails them. Default: 10,000. */
  gracePeriodMs?: number;
  /**
   * Sends an empty response as an item of zero bytes instead of a bare completion. rsocket-js 0.0.27 hangs without
   * it, and Spring then tries to decode the zero bytes. Default: false.
   */
  emptyResponseAsItem?: boolean;
  /** Default: Nest's logger, or the console without Nest. */
  logger?: RSocketLogger;
  /** Logs each frame at debug level, without its data or credentials. Default: false. */
  logFrames?: boolean;
}

/** What a client says in SETUP, beside its payload. */
export interface SetupOptions {
  /** Default: `application/json`. */
  dataMimeType?: string;
  /** Default: composite metadata. */
  metadataMimeType?: string;
  /** The time between KEEPALIVE frames. Default: 20,000, or half of `maxLifetimeMs` if that is less. */
  keepAliveMs?: number;
  /** The silence after which either end takes the other for dead. Default: 90,000. */
  maxLifetimeMs?: number;
}

const LIMITS = Object.fromEntries(
  Object.keys(DEFAULT_LIMITS).map((name) => [name, name.endsWith('Ms') ? aDuration : aWhole(1)]),
) as Shape<Limits>;

export const CONNECTION_OPTIONS: Shape<ConnectionOptions> = {
  resume: typeOr(
    'boolean',
    shaped<ResumeOptions>({ bufferBytes: aWhole(1), sessionTimeoutMs: aDuration, token: aFunction }),
  ),
  lease: typeOr(
    'boolean',
    shaped<LeaseOptions>({
      strategy: typeOr('function', oneOf('fixed', 'adaptive', 'none')),
      requests: aWhole(1, MAX_UINT31),
      ttlMs: aDuration,
      targetDelayMs: aDuration,
      maxOpenCalls: aWhole(1),
      required: aBoolean,
    }),
  ),
  fragmentBytes: aWhole(64, MAX_FRAME_BYTES),
  limits: shaped<Limits>(LIMITS),
  gracePeriodMs: aWhole(0, MAX_UINT31),
  emptyResponseAsItem: aBoolean,
  logger: withMethods('error', 'warn'),
  logFrames: aBoolean,
};

export const SETUP_OPTIONS: Shape<SetupOptions> = {
  dataMimeType: aMimeType,
  metadataMimeType: aMimeType,
  keepAliveMs: aDuration,
  maxLifetimeMs: aDuration,
};

/** A member that is `undefined`, as an unset variable gives, leaves the default in place. */
function withDefaults<T extends object>(defaults: T, given: Partial<T> | true | undefined): T {
  return { ...defaults, ...Object.fromEntries(Object.entries(given ?? {}).filter(([, value]) => value !== undefined)) };
}

const BROWSER: Runtime = { scopes: NO_SCOPES };

export function resolveSettings(
  options: ConnectionOptions & { telemetry?: Telemetry },
  runtime: Runtime = BROWSER,
): Settings {
  const { resume, lease, telemetry } = options;
  const logger = new SummingLogger(options.logger ?? console);
  const maxMemoryBytes = runtime.heapBytes ? Math.floor(runtime.heapBytes / 4) : DEFAULT_LIMITS.maxMemoryBytes;
  const limits = withDefaults({ ...DEFAULT_LIMITS, maxMemoryBytes }, options.limits);
  const budget = budgetOf(limits.maxMemoryBytes, runtime.heapBytes);
  telemetry?.onBudget?.(budget);
  const resumeDefaults = { bufferBytes: 16 * 1024 * 1024, sessionTimeoutMs: 120_000, token: randomToken };
  return {
    ...runtime,
    limits,
    givenLimits: { ...options.limits },
    budget,
    onRelief: (relief) => telemetry?.onRelief?.(relief),
    fragmentBytes: options.fragmentBytes,
    resume: resume ? withDefaults<Required<ResumeOptions>>(resumeDefaults, resume) : undefined,
    lease: lease ? resolveLease(lease === true ? {} : lease) : undefined,
    gracePeriodMs: options.gracePeriodMs ?? 10_000,
    emptyResponseAsItem: options.emptyResponseAsItem ?? false,
    logger,
    tapFrame: options.logFrames
      ? (direction, frame) => logger.debug?.(`${direction === 'sent' ? '>' : '<'} ${describeFrame(frame)}`)
      : undefined,
  };
}

export function resolveClientSettings(
  options: ConnectionOptions & SetupOptions,
  runtime?: ClientRuntime,
): ClientSettings {
  const { maxLifetimeMs = 90_000, keepAliveMs = Math.min(20_000, Math.ceil(maxLifetimeMs / 2)) } = options;
  if (keepAliveMs >= maxLifetimeMs) {
    throw new TypeError(`Option keepAliveMs (${keepAliveMs}) must be less than maxLifetimeMs (${maxLifetimeMs}).`);
  }
  const { dataMimeType = MimeType.JSON, metadataMimeType = MimeType.COMPOSITE } = options;
  return { ...resolveSettings(options, runtime), keepAliveMs, maxLifetimeMs, dataMimeType, metadataMimeType };
}
