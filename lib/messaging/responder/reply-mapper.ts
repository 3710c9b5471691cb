import { ErrorCode, type RSocketError } from '../../protocol/errors.js';
import type { MemoryAccount } from '../../protocol/memory/account.js';
import { holdRequest } from '../../protocol/memory/call-memory.js';
import { ignore, isThenable } from '../../protocol/promises.js';
import { InOrder } from '../flow/in-order.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import type { Sending } from './reply-writer.js';

/** Where mapped replies go. */
export interface MappedReplies {
  readonly ready: boolean;
  readonly context: { setReplyMetadata(metadata: MetadataValues): void };
  takeReplyMetadata(): MetadataValues | undefined;
  write(value: unknown, how: Sending): void;
  failReply(cause: unknown): void;
  refuse(error: RSocketError): void;
  onReady(): void;
}

/** A reply's promises while it waits. */
const WAITING_BYTES = 1024;

/** Passes a call's replies through a function, such as Nest's serializer, and keeps their order if that is async. */
export class ReplyMapper {
  private readonly waiting = new InOrder();

  constructor(
    private readonly map: (value: unknown) => unknown,
    private readonly target: MappedReplies,
    private readonly memory: MemoryAccount,
  ) {}

  get isBusy(): boolean {
    return this.waiting.size > 0;
  }

  add(value: unknown, how: Sending): void {
    const { target, memory, waiting } = this;
    let mapped: unknown;
    try {
      mapped = value === undefined ? value : this.map(value);
    } catch (cause) {
      mapped = Promise.reject(cause);
    }
    if (!this.isBusy && !isThenable(mapped)) return target.write(mapped, how);
    // An Observable does not wait for its values to be mapped.
    const full = holdRequest(memory, WAITING_BYTES, false);
    if (full) {
      Promise.resolve(mapped).catch(ignore);
      return target.refuse(full.withCode(ErrorCode.APPLICATION_ERROR));
    }
    const own = target.takeReplyMetadata();
    const write = (late: unknown): void => {
      // What the handler has set since is for a later reply.
      const later = target.takeReplyMetadata();
      if (own) target.context.setReplyMetadata(own);
      target.write(late, how);
      if (later) target.context.setReplyMetadata(later);
      if (target.ready) target.onReady();
    };
    waiting.add(mapped, write, (cause) => target.failReply(cause));
    this.afterAll(() => memory.release(WAITING_BYTES));
  }

  afterAll(task: () => void): void {
    void this.waiting.settled.then(task);
  }
}
