import type { CallOptions } from '../messaging/record.js';

/** A call's chain, as the other calls of its handler see it. */
export interface Participant {
  /** Whether a value has reached the call. */
  readonly hasValues: boolean;
  readonly canSend: boolean;
  /** Its place among the followers, or -1. */
  followerIndex: number;
  /** One of the calls that may be reading this one's source has changed. */
  onFollowerChanged(): void;
}

/**
 * Lets an interceptor share one run of a handler among calls, as `share()` and caches do. Nothing says that it does, so
 * a call that has not run the handler is taken for one that may follow another's run.
 */
export class SharedRuns {
  /** Whether its interceptors have been seen to give more items than they were given. */
  multiplies = false;
  /** The calls whose own requester can't take more, although a follower might. */
  readonly stalled = new Set<Participant>();
  /** Those that are over, and whose sources go on for the followers. */
  readonly orphans = new Set<Participant>();
  /** Every call passes through. A Set's old tables would keep ended calls alive until the next full collection. */
  private readonly followers: Participant[] = [];
  /** So that a value which an interceptor has kept comes with its record's options again. */
  private readonly options = new WeakMap<object, CallOptions>();

  follow(call: Participant): void {
    if (call.followerIndex < 0) call.followerIndex = this.followers.push(call) - 1;
  }

  stopFollowing(call: Participant): void {
    const { followers } = this;
    if (call.followerIndex < 0) return;
    const last = followers.pop()!;
    if (last !== call) followers[(last.followerIndex = call.followerIndex)] = last;
    call.followerIndex = -1;
    if (this.orphans.size > 0) for (const orphan of [...this.orphans]) orphan.onFollowerChanged();
  }

  some(matches: (follower: Participant) => boolean): boolean {
    return this.followers.some(matches);
  }

  onFollowerReady(): void {
    for (const leader of [...this.stalled, ...this.orphans]) leader.onFollowerChanged();
  }

  remember(data: unknown, options: CallOptions | undefined): void {
    if (typeof data !== 'object' || data === null) return;
    if (options) this.options.set(data, options);
    else this.options.delete(data);
  }

  optionsOf(data: unknown): CallOptions | undefined {
    return this.options.get(data as object);
  }
}

const byMethod = new WeakMap<object, SharedRuns>();

export function sharedRunsOf(method: object): SharedRuns {
  if (!byMethod.has(method)) byMethod.set(method, new SharedRuns());
  return byMethod.get(method)!;
}
