import { Queue } from '../../protocol/queue.js';
import { numberOf, type Position, timeOf } from '../position.js';
import type { Content } from '../store.js';
import { RedisAwayError } from './commands.js';

interface Publication {
  readonly content: Content;
  readonly deadline: number;
  resolve(position: Position): void;
  reject(error: unknown): void;
}

/** Stores a batch once, however often it has to be sent, and gives the position of its first entry. */
export type StoreBatch = (topic: string, contents: Content[], waitMs: number) => Promise<Position>;

const BATCH_ITEMS = 128;
const BATCH_BYTES = 1024 * 1024;
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
/** A publication's promise and its place in the queue. */
const OVERHEAD_BYTES = 256;

/** What waits to be published. Each topic has one batch under way at a time, which keeps its order through any retry. */
export class Batches {
  private readonly queues = new Map<string, Queue<Publication>>();
  private readonly running = new Set<Promise<void>>();
  private bytes = 0;

  constructor(
    private readonly store: StoreBatch,
    private readonly maxWaitMs: number,
  ) {}

  add(topic: string, content: Content): Promise<Position> {
    return new Promise((resolve, reject) => {
      if (this.bytes > MAX_WAITING_BYTES)
        throw new Error(`The value was not published: ${MAX_WAITING_BYTES} bytes wait for Redis already.`);
      this.bytes += content.length + OVERHEAD_BYTES;
      const isIdle = !this.queues.has(topic);
      if (isIdle) this.queues.set(topic, new Queue());
      this.queues.get(topic)!.push({ content, deadline: performance.now() + this.maxWaitMs, resolve, reject });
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

  private async send(topic: string, batch: Publication[]): Promise<void> {
    const contents = batch.map(({ content }) => content);
    try {
      const first = await this.store(topic, contents, batch[0].deadline - performance.now());
      batch.forEach(({ resolve }, n) => resolve(`${timeOf(first)}-${numberOf(first) + n}`));
    } catch (cause) {
      const error = this.explain(cause);
      for (const { reject } of batch) reject(error);
    }
    for (const { length } of contents) this.bytes -= length + OVERHEAD_BYTES;
  }

  private explain(cause: unknown): Error {
    const { message } = cause as Error;
    if (!(cause instanceof RedisAwayError)) return new Error(`The value was not published. ${message}`);
    const outcome = cause.wasSent ? 'may or may not have been published' : 'was not published';
    return new Error(`The value ${outcome} within maxWaitMs (${this.maxWaitMs}). ${message}`);
  }
}

/** A batch fails as a whole at its earliest deadline, so one that is nearly out of time takes no fresh ones along. */
function takeBatch(queue: Queue<Publication>): Publication[] {
  const batch = [queue.shift()!];
  const { deadline } = batch[0];
  const latest = deadline + Math.max(10, (deadline - performance.now()) / 8);
  for (let bytes = batch[0].content.length; batch.length < BATCH_ITEMS && bytes < BATCH_BYTES;) {
    if (!((queue.peek()?.deadline ?? Infinity) <= latest)) break;
    bytes += queue.peek()!.content.length;
    batch.push(queue.shift()!);
  }
  return batch;
}
