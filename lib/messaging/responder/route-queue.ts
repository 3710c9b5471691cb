import { quote } from '../../frames/quote.js';
import { ErrorCode, failure } from '../../protocol/errors.js';
import type { Intake } from '../../protocol/intake.js';
import { afterTick } from '../../protocol/scheduler.js';
import type { Exchange } from './exchange.js';

const DEFAULT_MAX_QUEUED = 1024;

/** Keeps one route's calls on one connection within the route's `concurrency`. */
export class RouteQueue {
  private running = 0;
  private readonly waiting = new Map<Exchange, { run: () => void; bytes: number }>();

  constructor(private readonly intake: Intake) {}

  enter(exchange: Exchange, data: unknown, bytes: number): void {
    const { concurrency, maxQueued = DEFAULT_MAX_QUEUED } = exchange.route.settings;
    if (this.running < concurrency!) {
      this.running++;
      return this.run(exchange, data);
    }
    if (this.waiting.size >= maxQueued) {
      const message = `Route ${quote(exchange.getPattern())} is busy, and maxQueued (${maxQueued}) calls are waiting.`;
      return exchange.refuse(failure(ErrorCode.REJECTED, message));
    }
    // Else it would run in the async context of the call before it.
    const run = exchange.session.endpoint.bindScope(() => this.run(exchange, data));
    this.waiting.set(exchange, { run, bytes });
    this.intake.hold(bytes);
    exchange.onEnd(() => this.leave(exchange));
  }

  private run(exchange: Exchange, data: unknown): void {
    // Deferred, so that a long queue of quick handlers can't overflow the stack.
    exchange.onEnd(() => afterTick(() => this.next()));
    exchange.start(data);
  }

  private next(): void {
    for (const [exchange, { run }] of this.waiting) {
      this.leave(exchange);
      return run();
    }
    this.running--;
  }

  private leave(exchange: Exchange): void {
    const entry = this.waiting.get(exchange);
    if (!entry) return;
    this.waiting.delete(exchange);
    this.intake.release(entry.bytes);
  }
}
