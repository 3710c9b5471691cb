import type { EventName } from './contract.js';
import { Journal } from './journal.js';

/** What the routes report to the suite. */
export class Events {
  private readonly journal = new Journal<string>();

  report(event: EventName, data: string): void {
    this.journal.add(`${event} ${data}`);
  }

  heard(event: EventName, data: string): Promise<void> {
    return this.journal.until((events) => events.includes(`${event} ${data}`));
  }
}
