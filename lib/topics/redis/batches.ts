import { ignore } from '../../protocol/promises.js';
import { Queue } from '../../protocol/queue.js';
import { countOn, type Position } from '../position.js';
import type { Content } from '../store.js';
import { RedisAwayError } from './command.js';
import type { Health } from './health.js';
import { LARGE_BYTES } from './servers.js';

/** A change to a topic: an item, or a command that is not batched. */
type Change = Content | { readonly outcome: string; run(waitMs: number): Promise<unknown> };

interface Job {
  readonly change: Change;
  readonly bytes: number;
  /** What must have been answered before it is sent. */
  readonly after: Promise<unknown> | undefined;
  readonly deadline: number;
  resolve(position: Position): void;
  reject(error: unknown): void;
}

/** Stores a batch once, however often it has to be sent, and gives the position of its first entry. */
export type StoreBatch = (topic: string, contents: Content[], bytes: number, waitMs: number) => Promise<Position>;

const BATCH_ITEMS = 128;
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
/** A job's promise and its place in the queue. */
const OVERHEAD_BYTES = 256;

/** The changes that wait for Redis. Each topic has one batch under way at a time, which keeps its order through any retry. */
export class Batches {
  private readonly queues = new Map<string, Queue<Job>>();
  private readonly running = new Set<Promise<void>>();
  private bytes = 0;

  constructor(
    private readonly store: StoreBatch,
    private readonly maxWaitMs: number,
    private readonly health: Health,
  ) {}

  /** Gives the position of an item. */
  add(topic: string, change: Change, after: Promise<unknown> | undefined): Promise<Position> {
    return new Promise((resolve, reject) => {
      if (this.bytes > MAX_WAITING_BYTES)
        throw new Error(
          `${subjectOf(change)} was not ${outcomeOf(change)}: ${MAX_WAITING_BYTES} bytes wait for Redis already.`,
        );
      const bytes = isContent(change) ? Buffer.byteLength(change) : 0;
      const deadline = performance.now() + this.maxWaitMs;
      this.bytes += bytes + OVERHEAD_BYTES;
      const isIdle = !this.queues.has(topic);
      if (isIdle) this.queues.set(topic, new Queue());
      this.queues.get(topic)!.push({ change, bytes, after, deadline, resolve, reject });
      if (!isIdle) return;
      const work = this.drain(topic).then(() => void this.running.delete(work));
      this.running.add(work);
    });
  }

  async settled(): Promise<void> {
    await Promise.all(this.running);
  }

  private async drain(topic: string): Promise<void> {
    const queue = this.queues.get(topic)!;
    while (queue.size > 0) await this.send(topic, takeBatch(queue));
    this.queues.delete(topic);
  }

  private async send(topic: string, batch: Job[]): Promise<void> {
    const [{ change, after, deadline, resolve }] = batch;
    const bytes = batch.reduce((sum, job) => sum + job.bytes, 0);
    try {
      if (after) await this.waitFor(after, deadline);
      const waitMs = deadline - performance.now();
      if (isContent(change)) {
        const first = await this.store(
          topic,
          batch.map((job) => job.change as Content),
          bytes,
          waitMs,
        );
        batch.forEach((job, n) => job.resolve(countOn(first, n)));
      } else {
        await change.run(waitMs);
        resolve('');
      }
    } catch (cause) {
      const error = this.explain(change, cause);
      for (const { reject } of batch) reject(error);
    }
    this.bytes -= bytes + batch.length * OVERHEAD_BYTES;
  }

  private waitFor(answer: Promise<unknown>, deadline: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => reject(new RedisAwayError(`Redis is away: ${this.health.lastFailure}`, false));
      const timer = setTimeout(giveUp, deadline - performance.now());
      void answer.catch(ignore).then(() => resolve(clearTimeout(timer)));
    });
  }

  private explain(change: Change, cause: unknown): Error {
    const { message } = cause as Error;
    const [subject, outcome] = [subjectOf(change), outcomeOf(change)];
    if (!(cause instanceof RedisAwayError)) return new Error(`${subject} was not ${outcome}. ${message}`);
    const verb = cause.mayHaveRun ? 'may or may not have been' : 'was not';
    return new Error(`${subject} ${verb} ${outcome} within maxWaitMs (${this.maxWaitMs}). ${message}`);
  }
}

function isContent(change: Change): change is Content {
  return typeof change === 'string' || !('run' in change);
}

function subjectOf(change: Change): string {
  return isContent(change) ? 'The value' : 'The topic';
}

function outcomeOf(change: Change): string {
  return isContent(change) ? 'published' : change.outcome;
}

/** A batch fails as a whole at its earliest deadline, so one that is nearly out of time takes no fresh ones along. */
function takeBatch(queue: Queue<Job>): Job[] {
  const first = queue.shift()!;
  const batch = [first];
  const latest = first.deadline + Math.max(10, (first.deadline - performance.now()) / 8);
  for (let { bytes } = first; batch.length < BATCH_ITEMS && isContent(first.change);) {
    const next = queue.peek();
    if (!next || !isContent(next.change) || next.deadline > latest || (next.after && next.after !== first.after)) break;
    if ((bytes += next.bytes) > LARGE_BYTES) break;
    batch.push(queue.shift()!);
  }
  return batch;
}
