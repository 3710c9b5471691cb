import { quote } from '../../frames/quote.js';
import type { Connection } from '../../protocol/connection.js';
import { ErrorCode, failure } from '../../protocol/errors.js';
import { afterTick } from '../../protocol/scheduler.js';
import type { ServedCall } from './served-call.js';

const DEFAULT_MAX_QUEUED = 1024;

/** Keeps one route's calls on one connection within the route's `concurrency`. */
export class RouteQueue {
  private running = 0;
  private readonly waiting = new Map<ServedCall, { run: () => void; bytes: number }>();

  constructor(private readonly connection: Pick<Connection, 'holdInput' | 'releaseInput'>) {}

  enter(call: ServedCall, data: unknown, bytes: number): void {
    const { concurrency, maxQueued = DEFAULT_MAX_QUEUED } = call.route.settings;
    if (this.running < concurrency!) {
      this.running++;
      return this.run(call, data);
    }
    if (this.waiting.size >= maxQueued) {
      const message = `Route ${quote(call.context.getPattern())} is busy, and maxQueued (${maxQueued}) calls are waiting.`;
      return call.refuse(failure(ErrorCode.REJECTED, message));
    }
    const run = (): void => call.scope.run(() => this.run(call, data));
    this.waiting.set(call, { run, bytes });
    this.connection.holdInput(bytes);
    call.onEnd(() => this.leave(call));
  }

  private run(call: ServedCall, data: unknown): void {
    // Deferred, so that a long queue of quick handlers can't overflow the stack.
    call.onEnd(() => afterTick(() => this.next()));
    call.start(data);
  }

  private next(): void {
    for (const [call, { run }] of this.waiting) {
      this.leave(call);
      return run();
    }
    this.running--;
  }

  private leave(call: ServedCall): void {
    const entry = this.waiting.get(call);
    if (!entry) return;
    this.waiting.delete(call);
    this.connection.releaseInput(entry.bytes);
  }
}
