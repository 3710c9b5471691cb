import type { Connection } from '../../protocol/connection.js';
import { type Timer, unref } from '../../protocol/scheduler.js';

interface Silence {
  reads: number;
  /** As it was when something last arrived. */
  requests: number;
  ticks: number;
}

/** Ticks are counted instead of time, so that a stall of this process is not blamed on the servers. */
const TICK_MS = 250;
const PROBE_TICKS = 4;
const FROZEN_TICKS = 9;

/** Finds the connections whose server has frozen: silent with calls open, and for over a second more after a probe. */
export class SilenceWatch {
  /** As of the latest tick. */
  hasFrozen = false;
  private connections: () => readonly Connection[] = () => [];
  private readonly silences = new WeakMap<Connection, Silence>();
  private timer: Timer | undefined;

  /** Replaces what was watched before. */
  watch(connections: () => readonly Connection[]): void {
    this.connections = connections;
    this.timer ??= unref(setInterval(() => this.tick(), TICK_MS));
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    this.hasFrozen = false;
  }

  /** Silence ends with the first byte that arrives. A server that says it has paused reading counts as frozen too. */
  isFrozen(connection: Connection): boolean {
    if (connection.keepAlive.isPeerPaused) return true;
    const silence = this.silences.get(connection);
    return silence !== undefined && silence.ticks >= FROZEN_TICKS && silence.reads === readsOf(connection);
  }

  private tick(): void {
    const connections = this.connections();
    for (const connection of connections) this.check(connection);
    this.hasFrozen = connections.some((connection) => this.isFrozen(connection));
  }

  private check(connection: Connection): void {
    const reads = readsOf(connection);
    // It changes whenever a request goes out.
    const requests = connection.streams.nextId;
    const silence = this.silences.get(connection);
    // The requests of the tick before may have come after the last read, so they are still unanswered.
    if (!silence || silence.reads !== reads || !connection.keepAlive.canProbe) {
      const wasProbed = silence && silence.ticks >= PROBE_TICKS;
      this.silences.set(connection, { reads, requests: wasProbed || !silence ? requests : silence.requests, ticks: 0 });
    } else if (silence.ticks > 0 || connection.streams.count > 0 || silence.requests !== requests) {
      if (++silence.ticks === PROBE_TICKS) connection.keepAlive.ping();
    }
  }
}

/** A number that changes whenever bytes arrive. */
function readsOf({ output }: Connection): number {
  return output.link?.reads ?? 0;
}
