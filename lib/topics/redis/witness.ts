import type { Position } from '../position.js';

/** At least so many topics are remembered, and at most twice as many. */
const TOPICS = 50_000;

/** What this process has last published to each topic. A Redis that no longer has that has gone back in time. */
export class Witness {
  private recent = new Map<string, Position>();
  private older = new Map<string, Position>();

  get(topic: string): Position | undefined {
    return this.recent.get(topic) ?? this.older.get(topic);
  }

  set(topic: string, position: Position): void {
    if (this.recent.set(topic, position).size >= TOPICS) [this.older, this.recent] = [this.recent, new Map()];
  }
}
