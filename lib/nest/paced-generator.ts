import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { from, mergeMap, Observable, of, type Subscriber } from 'rxjs';
import { isIterableSource } from '../messaging/feed.js';
import type { Exchange, Pacer } from '../messaging/responder/exchange.js';
import { logLateError } from '../messaging/responder/failures.js';
import { type AnyIterable, type Outlet, Pump } from '../protocol/pump.js';
import { exchangeOf } from './rsocket-context.js';

/** Most items that may be inside the interceptors at once. */
const MAX_UNSEEN = 256;
const MIN_PATIENCE_MS = 10;
const MAX_PATIENCE_MS = 5000;

/**
 * Pulls a generator into an Observable only as fast as the exchange at the far end of the interceptors can send.
 *
 * An interceptor may delay an item or drop it, and the two look the same from here. So items that have not come out
 * count against the credit until nothing has come out for twice as long as an item has ever taken.
 */
class PacedGenerator implements Pacer, Outlet<unknown> {
  readonly pump: Pump<unknown>;
  private unseen = 0;
  private isEmitting = false;
  private waitingSince = 0;
  private patienceMs = MIN_PATIENCE_MS;
  private timer: NodeJS.Timeout | undefined;
  readonly resume: () => void;

  constructor(
    source: AnyIterable<unknown>,
    private readonly exchange: Exchange,
    private readonly subscriber: Subscriber<unknown>,
  ) {
    this.pump = new Pump(source, this, (error) => logLateError(exchange, error));
    this.resume = exchange.session.endpoint.bindScope(() => this.pump.resume());
  }

  get ready(): boolean {
    if (!this.exchange.ready) return false;
    if (this.unseen < Math.min(MAX_UNSEEN, this.exchange.demand)) return true;
    this.timer ??= setTimeout(() => this.settle(0), this.patienceMs);
    return false;
  }

  next(item: unknown): void {
    this.unseen++;
    this.isEmitting = true;
    this.subscriber.next(item);
    this.isEmitting = false;
    if (this.unseen > 0) this.waitingSince ||= Date.now();
  }

  complete(): void {
    this.subscriber.complete();
  }

  error(error: unknown): void {
    this.subscriber.error(error);
  }

  onItem(): void {
    if (this.isEmitting) {
      this.unseen = this.waitingSince = 0;
      return;
    }
    const now = Date.now();
    const tookMs = now - (this.waitingSince || now);
    this.patienceMs = Math.min(MAX_PATIENCE_MS, Math.max(this.patienceMs, 2 * tookMs));
    this.waitingSince = this.unseen > 1 ? now : 0;
    // After this item has used up its credit.
    queueMicrotask(() => this.settle(Math.max(0, this.unseen - 1)));
  }

  stop(): void {
    clearTimeout(this.timer);
    this.exchange.awaitCleanup(this.pump.stop());
  }

  private settle(unseen: number): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.unseen = unseen;
    this.resume();
  }
}

function paced(source: AnyIterable<unknown>, exchange: Exchange): Observable<unknown> {
  return new Observable((subscriber) => {
    const generator = (exchange.pacer = new PacedGenerator(source, exchange, subscriber));
    subscriber.add(() => generator.stop());
    generator.resume();
  });
}

/** The innermost interceptor of a handler that may return a generator. The others then see its items one by one. */
export const generatorInterceptor: NestInterceptor = {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const exchange = exchangeOf(context.getArgByIndex(1));
    return next.handle().pipe(
      mergeMap((result: unknown) => {
        if (!isIterableSource(result)) return of(result);
        return exchange ? paced(result, exchange) : from(result);
      }),
    );
  },
};
