import type { Subscriber, TeardownLogic } from 'rxjs';
import { Queue } from '../../protocol/queue.js';
import { measure } from '../codecs/footprint.js';
import { type Backpressure, backpressureOf } from '../flow/backpressure.js';
import { DONE, type Reader, type Step } from '../flow/inbound.js';

/** Whoever fills a `ResultReader`. */
export interface ResultProducer {
  /** The reader has arrived, or wants more. */
  onDemand(): void;
  onCancel(): void;
  /** Too many values wait, from a source that can't be paused. The reading must be ended. */
  onOverflow(): void;
  /** The reader's code has thrown, as a `finalize()` may. */
  onLateError(error: unknown): void;
}

type Pull = (step: Step | Awaited<Step>) => void;

/** A source that can be paused leaves fewer values waiting than this, so those are not worth weighing. */
const UNWEIGHED_VALUES = 2;
const MAX_WEIGHED_OBJECTS = 1000;

/** Hands an interceptor's values to a subscriber or a loop. It has no credit of its own, and only says whether they keep up. */
export class ResultReader implements Reader<unknown> {
  private readonly values = new Queue<{ value: unknown; bytes: number }>();
  private bytes = 0;
  private readonly pulls = new Queue<Pull>();
  private subscriber: Subscriber<unknown> | undefined;
  private backpressure: Backpressure | undefined;
  private isAwaitingSubscriber = false;
  private ending: { error?: unknown } | undefined;

  constructor(
    private readonly producer: ResultProducer,
    private readonly maxBytes: number,
  ) {}

  /** If this is false, `onDemand` follows. */
  get keepsUp(): boolean {
    if (!this.backpressure?.isBackedUp) return this.values.size === 0;
    if (!this.isAwaitingSubscriber) {
      this.isAwaitingSubscriber = true;
      this.backpressure.whenClear(() => {
        this.isAwaitingSubscriber = false;
        this.producer.onDemand();
      });
    }
    return false;
  }

  push(value: unknown): void {
    if (this.ending) return;
    if (this.subscriber) this.notify(() => this.subscriber!.next(value));
    else if (this.pulls.size > 0) this.pulls.shift()!({ done: false, value });
    else this.hold(value);
  }

  /** The values that wait are still read first, unless `discards` is set. */
  end(ending: { error?: unknown }, discards = false): void {
    if (this.ending) return;
    this.ending = ending;
    if (discards) this.values.clear();
    if (this.subscriber) this.finish(this.subscriber);
    while (this.pulls.size > 0) this.pulls.shift()!(this.lastStep());
  }

  subscribe(subscriber: Subscriber<unknown>): TeardownLogic {
    if (this.ending) return this.finish(subscriber);
    // Added first, so that a subscriber who leaves during the first values cancels too.
    subscriber.add(() => this.cancel());
    this.subscriber = subscriber;
    this.backpressure = backpressureOf(subscriber);
    this.producer.onDemand();
  }

  next(): Step {
    if (this.ending && this.values.size === 0) return this.lastStep();
    const step: Step =
      this.values.size > 0
        ? Promise.resolve({ done: false, value: this.take() })
        : new Promise((resolve) => this.pulls.push(resolve));
    if (!this.ending) this.producer.onDemand();
    return step;
  }

  return(): Step {
    this.cancel();
    return Promise.resolve(DONE);
  }

  private hold(value: unknown): void {
    const bytes = this.values.size < UNWEIGHED_VALUES ? 0 : measure(value, MAX_WEIGHED_OBJECTS);
    this.values.push({ value, bytes });
    if ((this.bytes += bytes) > this.maxBytes) this.producer.onOverflow();
  }

  private take(): unknown {
    const { value, bytes } = this.values.shift()!;
    this.bytes -= bytes;
    return value;
  }

  private cancel(): void {
    const wasOpen = !this.ending;
    this.subscriber = this.ending = undefined;
    this.end({}, true);
    if (wasOpen) this.producer.onCancel();
  }

  /** An error is thrown only once. */
  private lastStep(): Step {
    const ending = this.ending!;
    this.ending = {};
    return 'error' in ending ? Promise.reject(ending.error) : Promise.resolve(DONE);
  }

  private finish(subscriber: Subscriber<unknown>): void {
    const ending = this.ending!;
    this.notify(() => ('error' in ending ? subscriber.error(ending.error) : subscriber.complete()));
  }

  private notify(signal: () => void): void {
    try {
      signal();
    } catch (error) {
      this.producer.onLateError(error);
    }
  }
}
