import { quote } from '../../frames/quote.js';
import { ErrorCode, failure } from '../../protocol/errors.js';
import { isCongested } from '../../protocol/intake/room-check.js';
import { LinkedList } from '../../protocol/linked-list.js';
import { REVIEW_MS } from '../../protocol/memory/budget.js';
import { afterTick } from '../../protocol/scheduler.js';
import type { OpenStreams } from '../../protocol/stream/open-streams.js';
import type { ServedCall } from './served-call.js';

/** For a peer without a window. One that has a window waits for memory instead. */
const DEFAULT_MAX_QUEUED = 1024;

/** Keeps one route's calls on one connection within the route's `concurrency`. */
export class RouteQueue {
  private running = 0;
  /** Each takes its call out of the queue, and starts it. */
  private readonly waiting = new LinkedList<() => void>();

  constructor(private readonly streams: OpenStreams) {}

  enter(call: ServedCall, data: unknown, bytes: number): void {
    const { streams, waiting } = this;
    const { concurrency, maxQueued = streams.hasWindow ? Infinity : DEFAULT_MAX_QUEUED } = call.route.settings;
    if (this.running < concurrency!) {
      this.running++;
      return this.run(call, data);
    }
    if (waiting.size >= maxQueued) {
      const message = `Route ${quote(call.context.getPattern())} is busy, and maxQueued (${maxQueued}) calls are waiting.`;
      return call.refuse(failure(ErrorCode.REJECTED, message));
    }
    let isWaiting = true;
    const leave = (): void => {
      if (!isWaiting) return;
      isWaiting = false;
      waiting.remove(node);
      if (!streams.hasWindow) streams.releaseInput(bytes);
    };
    const node = waiting.push(() => {
      leave();
      call.scope.run(() => this.run(call, data));
    });
    // Past `maxBufferedBytes` reading pauses, which a window is there to avoid.
    if (!streams.hasWindow) streams.holdInput(bytes);
    call.onEnd(leave);
  }

  private run(call: ServedCall, data: unknown): void {
    // Deferred, so that a long queue of quick handlers can't overflow the stack.
    call.onEnd(() => afterTick(() => this.next(call.context.getInteraction() !== 'fire-and-forget')));
    call.start(data);
  }

  /** As for calls that arrive, none starts while replies pile up, since its own might find no room. */
  private next(hasReplied: boolean): void {
    const { streams } = this;
    const start = this.waiting.first;
    if (!start) this.running--;
    else if (hasReplied && !streams.state.isClosed && isCongested(streams))
      setTimeout(() => this.next(true), REVIEW_MS);
    else start();
  }
}
