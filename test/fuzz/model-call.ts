import { type Payload, RSocketError, type RSocketStream, type StreamObserver } from 'nestjs-rsocket/core';
import type { Random } from './random.js';

export const PLANNED_CODE = 0x301;

/** Item `index` of call `id`. Its size and content follow from the two, so that the receiver can check all of it. */
export function itemOf(id: number, index: number) {
  const mix = Math.imul(id * 7919 + index + 1, 0x9e3779b1) >>> 8;
  const label = `${id}:${index};`;
  const data = Buffer.alloc(label.length + (mix % [1, 50, 50, 300, 300, 3000, 3000, 70_000][mix % 8]), label);
  return { data, metadata: mix % 3 === 0 ? Buffer.alloc(mix % 200, label) : undefined };
}

export function isItem({ data, metadata }: Payload, id: number, index: number) {
  const item = itemOf(id, index);
  return item.data.equals(data) && (item.metadata ? !!metadata && item.metadata.equals(metadata) : !metadata);
}

/** One end of a stream or a channel: what it has done and heard, checked against the other end as it happens. */
export class End implements StreamObserver {
  stream!: RSocketStream;
  other: End | undefined;
  sent = 0;
  received = 0;
  granted = 0;
  isSending: boolean;
  isReceiving: boolean;
  /** It has cancelled, failed or heard that the other has. Then nothing more may arrive. */
  isOver = false;
  hasCompleted = false;
  hasCancelled = false;
  hasFailed = false;
  private isPumped = false;
  private isPumping = false;

  constructor(
    readonly id: number,
    readonly isRequester: boolean,
    isChannel: boolean,
    private readonly check: (holds: unknown, rule: string) => void,
    private readonly isExcused: () => boolean,
  ) {
    this.isSending = isChannel || !isRequester;
    this.isReceiving = isChannel || isRequester;
  }

  get isDone() {
    return !this.isPumping && (this.isOver || (!this.isSending && !this.isReceiving));
  }

  /** Does something at random, whether or not the stream is still open for it. */
  act(random: Random) {
    const choice = random.below(40);
    if (choice < 12) this.request(random.oneIn(30) ? Infinity : 1 + random.size(8));
    else if (choice === 12) this.cancel();
    else if (this.isPumped) return;
    else if (choice < 34) this.next();
    else if (choice < 37) this.pump(random.size(30));
    else if (choice < 39) this.complete();
    else this.fail();
  }

  /** Does all that the stream needs from this end to finish. */
  finish() {
    if (this.granted < Infinity) this.request(Infinity);
    if (!this.isPumped) this.complete();
  }

  onNext(payload: Payload) {
    this.check(this.isReceiving && !this.isOver, 'no item follows a terminal signal');
    this.check(isItem(payload, this.id, ++this.received), 'items arrive whole, once and in order');
    this.check(this.received <= this.granted, 'credit is never exceeded');
  }

  onComplete() {
    this.check(this.isReceiving && !this.isOver, 'a direction has one terminal signal');
    this.check(this.other?.hasCompleted && this.other.sent === this.received, 'completion follows all items');
    this.isReceiving = false;
  }

  onError(error: RSocketError) {
    this.check(!this.isOver, 'a stream has one terminal signal');
    const isPlanned = error.errorCode === PLANNED_CODE && this.other?.hasFailed;
    this.check(isPlanned || this.isExcused(), `nothing fails without a cause (${error.message})`);
    this.isOver = true;
  }

  onCancel() {
    this.check(!this.isOver, 'a stream has one terminal signal');
    this.check(this.other?.hasCancelled || this.other?.hasFailed, 'only the other end cancels');
    this.isSending = false;
    this.isOver = !this.isRequester;
  }

  private request(n: number) {
    this.granted += n;
    this.stream.request(n);
  }

  private next() {
    if (this.isSending && !this.hasFailed) this.sent++;
    this.stream.next(itemOf(this.id, this.sent));
  }

  private pump(count: number) {
    if (!this.isSending || this.hasFailed) return;
    this.isPumped = true;
    this.stream.send(this.produce(count));
  }

  private async *produce(count: number) {
    this.isPumping = true;
    try {
      while (count-- > 0) {
        this.check(this.sent < this.other!.granted, 'a generator is pulled only with credit');
        yield itemOf(this.id, ++this.sent);
      }
      this.hasCompleted = true;
      this.isSending = false;
    } finally {
      this.isPumping = false;
    }
  }

  private complete() {
    this.hasCompleted ||= this.isSending && !this.hasFailed;
    this.isSending = false;
    this.stream.complete();
  }

  private cancel() {
    this.hasCancelled = true;
    this.isReceiving = false;
    this.isOver ||= this.isRequester;
    this.stream.cancel();
  }

  /** The error waits behind buffered items, so this end may hear more until then. */
  private fail() {
    if (this.hasCompleted) return;
    this.hasFailed = true;
    this.stream.error(new RSocketError('planned', { errorCode: PLANNED_CODE }));
  }
}
