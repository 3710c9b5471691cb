import type { MemoryAccount } from '../memory/budget.js';
import type { TransportLink } from './transport-link.js';

export interface ThrottleHost {
  readonly link: TransportLink | undefined;
  /** Why the connection should not read, if it shouldn't. */
  findObstacle(): Obstacle | undefined;
  /** Reading has stopped, or goes on. */
  onThrottled(obstacle: Obstacle | undefined): void;
}

export interface Obstacle {
  readonly kind: 'unread' | 'handlers' | 'held' | 'memory' | 'deaf';
  readonly reason: string;
  /** With `'memory'`: what has arrived of unfinished events. */
  readonly unfinishedBytes?: number;
}

/** Stops and restarts the reading of a connection, which passes the pressure on to the peer. */
export class ReadThrottle {
  obstacle: Obstacle | undefined;
  private onMemory: (() => void) | undefined;

  constructor(
    private readonly host: ThrottleHost,
    private readonly memory: MemoryAccount,
  ) {}

  /** The peer can't be heard while reading is paused, so progress on this side stands in for its signs of life. */
  onProgress(): void {
    const { link } = this.host;
    if (!this.obstacle || !link) return;
    link.heard = true;
    this.review();
  }

  review(): void {
    const { host, obstacle: before } = this;
    const obstacle = (this.obstacle = host.link && host.findObstacle());
    if (!obstacle && !before) return;
    const { budget } = this.memory;
    // Others' memory may come free too, and nothing tells of that.
    if (obstacle?.kind === 'memory')
      budget.wait((this.onMemory ??= () => this.review()), obstacle.unfinishedBytes ?? 0);
    else if (this.onMemory) budget.stopWaiting(this.onMemory);
    if (obstacle?.kind === before?.kind) return;
    if (obstacle?.kind === 'memory') this.memory.onRelief('events-paused');
    if (!obstacle || !before) host.link?.transport.setPaused?.(obstacle !== undefined);
    host.onThrottled(obstacle);
  }
}
