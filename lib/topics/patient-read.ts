import { setTimeout as sleep } from 'node:timers/promises';
import { type Logs, type Page, type Query, StoreAwayError } from './store.js';

const RETRY_MS = 100;

/** Waits for the store while it is away. Gives nothing once the page is no longer wanted. */
export async function readPatiently(
  logs: Pick<Logs, 'read'>,
  topic: string,
  query: Query,
  isWanted: () => boolean,
): Promise<Page | undefined> {
  while (isWanted()) {
    try {
      return await logs.read(topic, query);
    } catch (error) {
      if (!(error instanceof StoreAwayError)) throw error;
      await sleep(RETRY_MS);
    }
  }
  return undefined;
}
