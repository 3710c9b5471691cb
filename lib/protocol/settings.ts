import type { LeaseSettings } from './session/lease-options.js';
import type { MemoryBudget, Relief } from './memory/budget.js';
import type { Scopes } from './scope.js';

/** Bounds on what a peer can make this side hold. An error over a limit names it. */
export interface Limits {
  /**
   * Most memory for what all connections hold together: buffered items, fragments, the payloads of running and waiting
   * calls, and resume buffers. Ends with the same value share it. Default: a quarter of V8's heap limit, or 256 MiB in a browser.
   */
  maxMemoryBytes?: number;
  /** Most bytes that one received payload may reassemble to. A larger one fails its own stream only. Default: 64 MiB. */
  maxPayloadBytes?: number;
  /** Most bytes of unfinished fragments on a connection. The stream that passes it fails. Default: 128 MiB. */
  maxReassemblyBytes?: number;
  /** Most bytes of items that wait on a connection, in each direction. If set, it also bounds unsent requests and replies. Default: 128 MiB. */
  maxBufferedBytes?: number;
  /** Most bytes of metadata on one received payload. More fails that stream only. Default: 1 MiB. */
  maxMetadataBytes?: number;
  /** Most bytes in a connection's first frame. A larger one is refused from its length alone. Default: 1 MiB. */
  maxSetupBytes?: number;
  /** Most bytes of requests that are held while SETUP is judged or replies pile up. Then reading pauses. Default: 1 MiB. */
  maxHeldBytes?: number;
  /**
   * Most streams and events that a peer may have running on a connection. If set, further calls are REJECTED. At the
   * default of 100,000 they wait, if the peer is this library.
   */
  maxStreams?: number;
  /** Time to set a connection up, its connect handler included. Default: 10,000. */
  setupTimeoutMs?: number;
  /** Most connections of a server. Further ones are refused. Default: 100,000. */
  maxConnections?: number;
  /** Most resumable sessions that a server keeps without a transport. Further ones end. Default: 10,000. */
  maxParkedSessions?: number;
  /** Most calls that may wait for a connection or a lease. Further ones fail at once. Default: 100,000. */
  maxWaitingCalls?: number;
  /** Longest that a call waits for a connection or a lease. Default: 10,000. */
  maxWaitMs?: number;
  /** Deepest nesting of decoded data. Deeper data fails its own call only. Default: 256. */
  maxDepth?: number;
}

const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: Readonly<Required<Limits>> = {
  maxMemoryBytes: 256 * MIB,
  maxPayloadBytes: 64 * MIB,
  maxReassemblyBytes: 128 * MIB,
  maxBufferedBytes: 128 * MIB,
  maxMetadataBytes: MIB,
  maxSetupBytes: MIB,
  maxHeldBytes: MIB,
  maxStreams: 100_000,
  setupTimeoutMs: 10_000,
  maxConnections: 100_000,
  maxParkedSessions: 10_000,
  maxWaitingCalls: 100_000,
  maxWaitMs: 10_000,
  maxDepth: 256,
};

/** Counted for each buffered item beside its bytes, so that a flood of empty items reaches a limit too. */
export const ITEM_OVERHEAD_BYTES = 64;

/** A limit as error messages name it. */
export function nameLimit(limits: Required<Limits>, name: keyof Limits): string {
  return `limits.${name} (${limits[name]})`;
}

export interface ResumeOptions {
  /** Bytes of sent frames to keep until the peer acknowledges them. When it is full, producers wait. Default: 16 MiB. */
  bufferBytes?: number;
  /** How long a session lives without a transport. Then its streams fail with REJECTED_RESUME. Default: 120,000. */
  sessionTimeoutMs?: number;
  /** Client only. Gives each new session's token, which must be secret and unique. Default: 128 random bits, in hex. */
  token?: () => string | Uint8Array;
}

export type ResumeSettings = Required<ResumeOptions>;

/** Where the library reports what no caller can be told. `console` and Nest's loggers fit. */
export interface RSocketLogger {
  error(message: string): void;
  warn(message: string): void;
  debug?(message: string): void;
}

/** What Node has and a browser lacks. */
export interface Runtime {
  readonly scopes: Scopes;
  /** The most that the JavaScript heap may grow to. */
  readonly heapBytes?: number;
}

/** The options of one end, checked and with their defaults. All of its connections share them. */
export interface Settings extends Runtime {
  readonly limits: Required<Limits>;
  /** Those that the application has set. Between two ends of this library they refuse, where a default makes the sender wait. */
  readonly givenLimits: Limits;
  readonly fragmentBytes: number | undefined;
  readonly resume: ResumeSettings | undefined;
  readonly lease: LeaseSettings | undefined;
  readonly gracePeriodMs: number;
  readonly emptyResponseAsItem: boolean;
  readonly logger: RSocketLogger & { flush(): void; warnNow(message: string): void; warnOnce(message: string): void };
  readonly budget: MemoryBudget;
  /** Hears that something has given way to the budget. */
  readonly onRelief: (relief: Relief) => void;
  /** Sees each frame, without its length prefix. */
  readonly tapFrame: ((direction: 'sent' | 'received', frame: Uint8Array) => void) | undefined;
}

/** Logs an error that nobody expected, with its stack. Line breaks in its message may be a peer's, and are escaped. */
export function logUnexpected(logger: RSocketLogger, where: string, error: unknown): void {
  const { stack, message } = Object(error) as Partial<Error>;
  if (typeof stack !== 'string' || typeof message !== 'string') {
    logger.error(`${where}: ${typeof error === 'string' ? JSON.stringify(error) : `a thrown ${typeof error}`}`);
  } else {
    const escaped = JSON.stringify(message).slice(1, -1);
    // The stacks of RxJS's errors lack their message.
    logger.error(
      `${where}: ${stack.includes(message) ? stack.replace(message, () => escaped) : `${escaped} ${stack}`}`,
    );
  }
}
