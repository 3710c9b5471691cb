/** Permission to make this many requests within this time. */
export interface Lease {
  readonly requests: number;
  readonly ttlMs: number;
}

/** What a lease strategy decides on. */
export interface LeaseLoad {
  /** Streams and events of this connection that are running here. */
  readonly openCalls: number;
  /** The longest recent stall of this process's event loop. */
  readonly eventLoopDelayMs: number;
}

/** Asked for each connection when it starts and whenever its lease runs out. Zero requests grant nothing for `ttlMs`. */
export type LeaseStrategy = (load: LeaseLoad) => Lease;

export interface LeaseOptions {
  /**
   * How this end grants leases. `'fixed'` grants `requests` every `ttlMs`; `'adaptive'` grants fewer under load.
   * `'none'`, for clients, honours the server's leases and grants none, as an rsocket-go server needs. Default: `'fixed'`.
   */
  strategy?: 'fixed' | 'adaptive' | 'none' | LeaseStrategy;
  /** Requests in one lease, for each connection. Default: 10,000. */
  requests?: number;
  /** How long a lease lasts. Default: 1,000. */
  ttlMs?: number;
  /** Adaptive leases shrink in proportion as the event loop stalls for longer than this. Default: 50. */
  targetDelayMs?: number;
  /** Adaptive leases shrink to one request as a connection's open calls near this number. Default: 1,000. */
  maxOpenCalls?: number;
  /** Server only. Refuses clients that don't honour leases; otherwise they are served without. Default: false. */
  required?: boolean;
}

export interface LeaseSettings {
  readonly strategy: LeaseStrategy | undefined;
  readonly required: boolean;
}

export function resolveLease(options: LeaseOptions): LeaseSettings {
  const { strategy = 'fixed', requests = 10_000, ttlMs = 1000, targetDelayMs = 50, maxOpenCalls = 1000 } = options;
  const builtIn: Record<string, LeaseStrategy | undefined> = {
    fixed: () => ({ requests, ttlMs }),
    adaptive: ({ openCalls, eventLoopDelayMs }) => {
      const share = Math.min(1, targetDelayMs / eventLoopDelayMs) * (1 - openCalls / maxOpenCalls);
      return { requests: Math.max(1, Math.floor(requests * share)), ttlMs };
    },
  };
  return { strategy: typeof strategy === 'string' ? builtIn[strategy] : strategy, required: options.required ?? false };
}
