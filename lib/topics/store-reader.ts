import { setTimeout as sleep } from 'node:timers/promises';
import { Queue } from '../protocol/queue.js';
import { type Logs, type Page, type Query, StoreAwayError } from './store.js';

/** After a restart all readers catch up at once, and their pages must not all be in memory together. */
const MAX_READS = 64;
const RETRY_MS = 100;

/** Reads from the store a few pages at a time, and waits for it while it is away. */
export class StoreReader {
  private running = 0;
  private readonly waiting = new Queue<() => void>();

  constructor(private readonly logs: Logs) {}

  /** Gives nothing once the page is no longer wanted. */
  async read(topic: string, query: Query, isWanted: () => boolean): Promise<Page | undefined> {
    if (this.running < MAX_READS) this.running++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      while (isWanted()) {
        try {
          return await this.logs.read(topic, query);
        } catch (error) {
          if (!(error instanceof StoreAwayError)) throw error;
          await sleep(RETRY_MS);
        }
      }
      return undefined;
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
    }
  }
}
