import type { Payload, PayloadInit } from '../frames/frame.js';
import type { RSocketError } from '../protocol/errors.js';
import { Queue } from '../protocol/queue.js';
import type { RSocketConnection } from '../protocol/raw/raw-connection.js';
import type { RSocketStream, StreamObserver } from '../protocol/raw/raw-stream.js';
import { DEFAULT_LIMITS, ITEM_OVERHEAD_BYTES, nameLimit } from '../protocol/settings.js';
import { Demand } from './demand.js';
import { Exit, ExitCode } from './exit.js';
import type { Plan } from './plan.js';

/** A stream or a channel, at the pace of whoever reads its results and of the credit for its items. */
export class Conversation implements StreamObserver {
  /** How many items had been sent, if the server cancelled the rest. */
  cutOffAfter: number | undefined;
  private readonly stream: RSocketStream;
  private readonly demand: Demand;
  private readonly limits: typeof DEFAULT_LIMITS;
  private readonly results = new Queue<Payload>();
  private waitingBytes = 0;
  private received = 0;
  private sent = 1;
  private isReceiving = true;
  private isSending = false;
  private failure: unknown;
  private wakeReader: (() => void) | undefined;
  private wakeSender: (() => void) | undefined;

  /** @param items The rest of a channel's items. */
  constructor(
    connection: RSocketConnection,
    private readonly plan: Plan,
    request: PayloadInit,
    items?: AsyncIterable<Uint8Array>,
  ) {
    this.demand = new Demand(plan);
    this.limits = { ...DEFAULT_LIMITS, ...plan.options.limits };
    this.isSending = items !== undefined;
    this.stream = connection[items ? 'requestChannel' : 'requestStream'](request, this.demand.initial, this);
    if (items) this.send(items).catch((error: unknown) => this.giveUp(error));
  }

  /** Results that came before an error are given before it. Ends when both directions have. */
  async *read(signal: AbortSignal): AsyncGenerator<Payload> {
    signal.addEventListener('abort', () => this.giveUp(signal.reason));
    while (this.results.size > 0 || this.isReceiving || this.isSending) {
      const result = this.results.shift();
      if (!result) {
        await new Promise<void>((resolve) => (this.wakeReader = resolve));
        continue;
      }
      this.waitingBytes -= sizeOf(result);
      yield result;
      const more = this.demand.use();
      if (more > 0) this.stream.request(more);
    }
    if (this.failure) throw this.failure;
  }

  onNext(result: Payload): void {
    this.results.push(result);
    this.waitingBytes += sizeOf(result);
    this.wakeReader?.();
    if (++this.received === this.plan.take) return this.giveUp(undefined);
    // rsocket-rust, for one, knows no backpressure.
    if (this.results.size <= this.plan.window || this.waitingBytes <= this.limits.maxBufferedBytes) return;
    const limit = nameLimit(this.limits, 'maxBufferedBytes');
    this.giveUp(new Exit(ExitCode.CALL_FAILED, `The server ignores credit, and unwritten results are over ${limit}.`));
  }

  onComplete(): void {
    this.isReceiving = false;
    this.wakeReader?.();
  }

  onError(error: RSocketError): void {
    this.end(error);
  }

  onReady(): void {
    this.wakeSender?.();
  }

  onCancel(): void {
    this.cutOffAfter = this.sent;
    this.stopSending();
  }

  /** Reads one item ahead, unlike `stream.send`: the end of the input needs no credit, and some servers give none. */
  private async send(items: AsyncIterable<Uint8Array>): Promise<void> {
    for await (const data of items) {
      while (this.isSending && !this.stream.ready) await new Promise<void>((resolve) => (this.wakeSender = resolve));
      if (!this.isSending) return;
      this.stream.next({ data });
      this.sent++;
    }
    this.stream.complete();
    this.stopSending();
  }

  private giveUp(failure: unknown): void {
    this.stream.cancel();
    this.end(failure);
  }

  private end(failure: unknown): void {
    if (this.isReceiving || this.isSending) this.failure = failure;
    this.isReceiving = false;
    this.stopSending();
  }

  private stopSending(): void {
    this.isSending = false;
    this.wakeSender?.();
    this.wakeReader?.();
  }
}

function sizeOf({ data, metadata }: Payload): number {
  return data.length + (metadata?.length ?? 0) + ITEM_OVERHEAD_BYTES;
}
