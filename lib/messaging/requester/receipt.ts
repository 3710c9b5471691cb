import { AsyncSubject, Observable, of, tap } from 'rxjs';
import { quote } from '../../frames/quote.js';
import { messageOf } from '../../protocol/errors.js';
import type { EventTicket } from '../../protocol/link/event-ticket.js';
import { nextTurn } from '../../protocol/scheduler.js';
import { logUnexpected } from '../../protocol/settings.js';
import type { MessagingConfig } from '../config.js';
import { guarded } from '../flow/guarded-observable.js';
import type { Consumer } from '../flow/item-receiver.js';

const SENT: Observable<void> = of(undefined);

/** The outcome of something that is sent whether or not anybody subscribes. A failure that nobody hears is logged. */
export class Receipt implements Consumer {
  closed = false;
  private subject: AsyncSubject<void> | undefined;
  private isHeard = false;
  private ticket: EventTicket | undefined;

  constructor(
    private readonly config: MessagingConfig,
    private readonly route: string,
  ) {}

  /** Emits once and completes, as Nest's `emit` does, also for a late subscriber. */
  asObservable(): Observable<void> {
    if (this.ticket) return guarded(this.awaitTicket(this.ticket), this.config.settings.logger);
    if (this.closed && !this.subject) return SENT;
    const outcome = (this.subject ??= new AsyncSubject()).pipe(tap({ error: () => (this.isHeard = true) }));
    return guarded(outcome, this.config.settings.logger);
  }

  /** Takes its outcome from a ticket that many events share, unless its Observable has been handed out. */
  follow(ticket: EventTicket): boolean {
    if (this.subject) return false;
    this.ticket = ticket;
    ticket.unheard++;
    return true;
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
      () =>
        this.isHeard ||
        this.config.settings.logger.warn(`Could not send to ${quote(this.route)}: ${quote(messageOf(error))}`),
    );
  }

  private awaitTicket(ticket: EventTicket): Observable<void> {
    const { settings, toUserError } = this.config;
    return new Observable((subscriber) => {
      const scope = settings.scopes.capture();
      if (!this.isHeard) ticket.unheard--;
      this.isHeard = true;
      return ticket.listen((error) => {
        try {
          scope.run(() => (error ? subscriber.error(toUserError(error)) : SENT.subscribe(subscriber)));
        } catch (thrown) {
          logUnexpected(settings.logger, `The subscriber of ${quote(this.route)} failed`, thrown);
        }
      });
    });
  }
}
