import type { Subscriber, TeardownLogic } from 'rxjs';
import { NO_PLACE, POSITION } from '../cursors.js';
import { backpressureOf } from '../flow/backpressure.js';
import type { InboundRecord, Reader, Step } from '../flow/inbound.js';
import { type GateOwner, ItemGate } from '../flow/item-gate.js';
import type { CallOptions } from '../record.js';
import { NO_VALUES } from '../wire/metadata-names.js';

type Reply = InboundRecord<unknown>;

export interface ReplyOutput extends Pick<GateOwner, 'onUncertain' | 'onLateError'> {
  push(record: Reply): void;
}

/**
 * Carries the replies' metadata, cursors and positions past one run of a client interceptor, under the rules of the
 * `ItemGate`. It is used only if the caller reads records, or resubscribes.
 */
export class ReplyTracker implements GateOwner {
  /** The latest cursor that has come out. */
  cursor: string | undefined;
  private readonly gate = new ItemGate(this);
  private openInputs = 0;
  /** A generator that asks for a reply has finished with the one before, so its values need no gate. */
  private isGenerator = false;
  private generatorsReply: CallOptions | undefined;

  constructor(private readonly output: ReplyOutput) {}

  /** Whether a call that is made now is part of the work on a reply, as a look-up inside `concatMap` is. */
  get isWorking(): boolean {
    return this.openInputs > 0 && (!this.gate.isEmpty || this.generatorsReply !== undefined);
  }

  /** The interceptor has returned its result. */
  open(isGenerator: boolean): void {
    this.isGenerator = isGenerator;
    this.gate.open();
  }

  close(hasCompleted: boolean): void {
    this.gate.close(hasCompleted);
  }

  /** Gives the interceptor's view of a call's replies. */
  track(replies: Reader<unknown>, asRecords: boolean): Reader<unknown> {
    let isOpen = true;
    const close = (): void => {
      if (isOpen) this.openInputs--;
      isOpen = false;
    };
    const present = (reply: Reply): unknown => (asRecords ? reply : reply.data);
    const nextReply = (): Promise<Reply | undefined> => this.nextReply(replies, close);
    const stop = (): Step => (close(), replies.return());
    if (this.openInputs++ === 0) this.gate.onNewInput();
    return {
      next: () => this.pull(nextReply, present),
      return: stop,
      subscribe: (subscriber): TeardownLogic => {
        this.feed(nextReply, present, subscriber).catch((error: unknown) => this.onLateError(error));
        return () => void stop();
      },
    };
  }

  onValue(value: unknown): void {
    if (this.isGenerator && this.gate.isEmpty) this.emit(value, this.generatorsReply);
    else this.gate.onValue(value);
  }

  emit(data: unknown, { metadata = NO_VALUES, cursor }: CallOptions = {}): void {
    this.cursor = cursor ?? this.cursor;
    this.output.push(cursor === undefined ? { data, metadata } : { data, metadata, cursor });
  }

  onUncertain(): void {
    this.output.onUncertain();
  }

  onLateError(error: unknown): void {
    this.output.onLateError(error);
  }

  /** Gives nothing at the end. Positions go round the interceptor. They and an error wait for the replies before them. */
  private async nextReply(replies: Reader<unknown>, onEnd: () => void): Promise<Reply | undefined> {
    try {
      for (let step; !(step = await replies.next()).done;) {
        const { data, cursor } = step.value as Reply;
        if (data !== POSITION) return step.value as Reply;
        this.emit(POSITION, { cursor: (await this.afterItems()) ? cursor : NO_PLACE });
      }
    } catch (error) {
      await this.afterItems();
      onEnd();
      throw error;
    }
    onEnd();
    return undefined;
  }

  private afterItems(): Promise<boolean> {
    return new Promise((resolve) => this.gate.afterItems(resolve));
  }

  private async pull(nextReply: () => Promise<Reply | undefined>, present: (reply: Reply) => unknown): Step {
    this.generatorsReply = undefined;
    const reply = await nextReply();
    if (!reply) return { done: true, value: undefined };
    const step = { done: false, value: present(reply) } as const;
    if (this.isGenerator) this.generatorsReply = reply;
    else await new Promise((next) => this.gate.enter(step.value, optionsOf(reply), { next }));
    return step;
  }

  private async feed(
    nextReply: () => Promise<Reply | undefined>,
    present: (reply: Reply) => unknown,
    subscriber: Subscriber<unknown>,
  ): Promise<void> {
    const backpressure = backpressureOf(subscriber);
    while (!subscriber.closed) {
      let reply: Reply | undefined;
      try {
        reply = await nextReply();
      } catch (error) {
        return subscriber.error(error);
      }
      if (!reply) return this.gate.complete(subscriber);
      this.gate.enter(present(reply), optionsOf(reply), subscriber);
      await new Promise<void>((resolve) => this.gate.afterWaiting(resolve));
      if (!subscriber.closed && backpressure?.isBackedUp)
        await new Promise<void>((resolve) => backpressure.whenClear(resolve));
    }
  }
}

function optionsOf({ metadata, cursor }: Reply): CallOptions | undefined {
  return cursor === undefined && metadata === NO_VALUES ? undefined : { metadata, cursor };
}
