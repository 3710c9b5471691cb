import type { Subscriber, TeardownLogic } from 'rxjs';
import { NO_PLACE, POSITION } from '../cursors.js';
import { backpressureOf } from '../flow/backpressure.js';
import type { InboundRecord, Reader, Step } from '../flow/inbound.js';
import { type GateOwner, ItemGate } from '../flow/item-gate.js';
import type { CallOptions } from '../record.js';
import { NO_VALUES } from '../wire/metadata-names.js';
import { type GeneratorOutput, GeneratorTracker } from './generator-tracker.js';

type Reply = InboundRecord<unknown>;

export interface ReplyOutput extends Pick<GateOwner, 'onUncertain' | 'onLateError'> {
  readonly ready: boolean;
  push(record: Reply): void;
}

/**
 * Carries the replies' metadata, cursors and positions past one run of a client interceptor, under the rules of the
 * `ItemGate`. It is used only if the caller reads records, or resubscribes.
 */
export class ReplyTracker implements GateOwner, GeneratorOutput {
  /** The latest cursor that has come out. */
  cursor: string | undefined;
  private readonly gate = new ItemGate(this);
  private openInputs = 0;
  /** Takes the place of the gate if the interceptor is a generator. */
  private generator: GeneratorTracker | undefined;

  /** @param takesPositions Whether the stream resubscribes. No other reader expects positions among its items. */
  constructor(
    private readonly output: ReplyOutput,
    private readonly takesPositions: boolean,
  ) {}

  /** Whether a call that is made now is part of the work on a reply, as a look-up inside `concatMap` is. */
  get isWorking(): boolean {
    return this.openInputs > 0 && (!this.gate.isEmpty || this.generator?.isWorking === true);
  }

  get ready(): boolean {
    return this.output.ready;
  }

  /** The interceptor has returned its result. */
  open(isGenerator: boolean): void {
    if (isGenerator) this.generator = new GeneratorTracker(this);
    this.gate.open();
  }

  close(hasCompleted: boolean): void {
    if (hasCompleted) this.generator?.finish();
    else this.generator?.release();
    this.gate.close(hasCompleted);
  }

  /** The caller wants another value. */
  onDemand(): void {
    this.generator?.restartWait();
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
    if (this.generator && this.gate.isEmpty) this.generator.onValue(value);
    else this.gate.onValue(value);
  }

  emit(data: unknown, { metadata = NO_VALUES, cursor }: CallOptions = {}): void {
    this.cursor = cursor ?? this.cursor;
    this.output.push(cursor === undefined ? { data, metadata } : { data, metadata, cursor });
  }

  emitPosition(cursor: string | undefined): void {
    if (this.takesPositions) this.emit(POSITION, { cursor });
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
        this.emitPosition((await this.afterItems()) ? cursor : NO_PLACE);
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
    this.generator?.finish();
    const reply = await nextReply();
    if (!reply) return { done: true, value: undefined };
    const step = { done: false, value: present(reply) } as const;
    if (this.generator) this.generator.begin(step.value, optionsOf(reply));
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
