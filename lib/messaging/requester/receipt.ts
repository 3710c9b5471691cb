import { AsyncSubject, type Observable, of, tap } from 'rxjs';
import { quote } from '../../frames/quote.js';
import { messageOf } from '../../protocol/errors.js';
import { nextTurn } from '../../protocol/scheduler.js';
import type { RSocketLogger } from '../../protocol/settings.js';
import { guarded } from '../flow/guarded-observable.js';
import type { Consumer } from '../flow/item-receiver.js';

const SENT: Observable<void> = of(undefined);

/** The outcome of something that is sent whether or not anybody subscribes. A failure that nobody hears is logged. */
export class Receipt implements Consumer {
  closed = false;
  private subject: AsyncSubject<void> | undefined;
  private isHeard = false;

  constructor(
    private readonly logger: RSocketLogger,
    private readonly route: string,
  ) {}

  /** Emits once and completes, as Nest's `emit` does, also for a late subscriber. */
  asObservable(): Observable<void> {
    if (this.closed && !this.subject) return SENT;
    const outcome = (this.subject ??= new AsyncSubject()).pipe(tap({ error: () => (this.isHeard = true) }));
    return guarded(outcome, this.logger);
  }

  next(): void {
    // Nothing comes back.
  }

  complete(): void {
    this.closed = true;
    this.subject?.next();
    this.subject?.complete();
  }

  error(error: unknown): void {
    this.closed = true;
    (this.subject ??= new AsyncSubject()).error(error);
    nextTurn(
      () => this.isHeard || this.logger.warn(`Could not send to ${quote(this.route)}: ${quote(messageOf(error))}`),
    );
  }
}
