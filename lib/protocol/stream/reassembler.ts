import { concat, detach } from '../../frames/bytes.js';
import { Flag, FrameType, type PayloadFrame } from '../../frames/frame.js';
import type { ConnectionState } from '../connection-state.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { type MemoryAccount, Share } from '../memory/account.js';
import type { Holder } from '../memory/budget.js';
import { type Limits, nameLimit } from '../settings.js';

/** What keeping one more array costs, so that endless tiny fragments reach the limit too. */
const FRAGMENT_OVERHEAD_BYTES = 200;
/** The objects of an unfinished payload, so that endless empty ones fill the budget too. */
const UNFINISHED_BYTES = 400;
/** A fragment is counted at its own size, so it may keep little more of its network chunk alive. */
const CHUNK_FACTOR = 1.05;
/** Tiny fragments are joined in runs of this many. */
const RUN_LENGTH = 256;

class Parts {
  size = 0;
  private readonly runs: Uint8Array[] = [];
  private run: Uint8Array[] = [];
  private runSize = 0;

  get cost(): number {
    return this.size + (this.runs.length + this.run.length) * FRAGMENT_OVERHEAD_BYTES;
  }

  add(part: Uint8Array): void {
    if (part.length === 0) return;
    this.size += part.length;
    this.runSize += part.length;
    if (this.run.push(detach(part, CHUNK_FACTOR)) < RUN_LENGTH) return;
    if (this.runSize < RUN_LENGTH * 4096) this.runs.push(detach(concat(this.run)));
    else this.runs.push(...this.run);
    this.run = [];
    this.runSize = 0;
  }

  join(): Uint8Array {
    return concat([...this.runs, ...this.run]);
  }
}

/** A payload of which some fragments have arrived. */
class Unfinished implements Holder {
  readonly relief = 'unfinished-payload';
  readonly metadata = new Parts();
  readonly data = new Parts();
  flags = 0;
  cost = 0;

  /** An event can't be refused, only lost, and a request within a window was given credit. Neither gives way. */
  readonly mustArrive: boolean;
  readonly memory: MemoryAccount;

  constructor(
    readonly streamId: number,
    readonly type: PayloadFrame['type'],
    readonly requestN: number,
    private readonly host: ReassemblyHost,
  ) {
    this.mustArrive = type === FrameType.REQUEST_FNF || (host.hasWindow && type !== FrameType.PAYLOAD);
    this.memory = type === FrameType.PAYLOAD ? host.memory : host.requestMemory;
  }

  get heldBytes(): number {
    return this.mustArrive ? 0 : this.cost;
  }

  giveWay(limit: string): void {
    this.host.onNoRoom(this.streamId, this.type, limit);
  }
}

export interface ReassemblyHost {
  readonly state: ConnectionState;
  readonly hasWindow: boolean;
  readonly memory: MemoryAccount;
  readonly requestMemory: MemoryAccount;
  /** The payload that a frame of this type began has to be dropped. */
  onNoRoom(streamId: number, type: number, limit: string): void;
}

/** The error for a payload of these sizes, if it is over a limit. */
export function checkSize(
  limits: Required<Limits>,
  metadataBytes: number,
  dataBytes: number,
): RSocketError | undefined {
  if (metadataBytes > limits.maxMetadataBytes) {
    return failure(ErrorCode.INVALID, `Metadata is over ${nameLimit(limits, 'maxMetadataBytes')}.`);
  }
  if (metadataBytes + dataBytes > limits.maxPayloadBytes) {
    return failure(ErrorCode.INVALID, `Payload is over ${nameLimit(limits, 'maxPayloadBytes')}.`);
  }
  return undefined;
}

/** Joins the fragments of a connection's streams. */
export class Reassembler {
  /** How many of the unfinished payloads are requests, which have no stream yet. */
  requests = 0;
  /** What has arrived of the unfinished payloads that must arrive. */
  awaitedBytes = 0;
  private readonly unfinished = new Map<number, Unfinished>();
  private bytes = 0;

  constructor(private readonly host: ReassemblyHost) {}

  /** What has arrived of the stream's unfinished payload. */
  bytesOf(streamId: number): number {
    return this.unfinished.get(streamId)?.cost ?? 0;
  }

  /** The type of the frame that began the stream's unfinished payload, if it has one. */
  typeOf(streamId: number): number | undefined {
    return this.unfinished.get(streamId)?.type;
  }

  /** Gives the whole frame after its last fragment. Throws an RSocketError over a limit; then `drop` the stream. */
  add(frame: PayloadFrame): PayloadFrame | undefined {
    const { streamId } = frame;
    const { state, hasWindow } = this.host;
    const { limits } = state.settings;
    const whole = this.unfinished.get(streamId) ?? this.begin(frame);
    // Go and Rust put COMPLETE on the first fragment, so FOLLOWS wins and COMPLETE is remembered.
    whole.flags |= frame.flags & ~Flag.FOLLOWS;
    if (frame.metadata) whole.metadata.add(frame.metadata);
    whole.data.add(frame.data);
    const tooLarge = checkSize(limits, whole.metadata.size, whole.data.size);
    if (tooLarge) throw tooLarge;
    if (!(frame.flags & Flag.FOLLOWS)) {
      this.drop(streamId);
      const { type, flags, requestN } = whole;
      const metadata = flags & Flag.METADATA ? whole.metadata.join() : undefined;
      const data = whole.data.join();
      // Peers differ on which fragments carry NEXT. Only a completion with nothing but metadata is no item.
      const isItem = data.length > 0 || (frame.flags & (Flag.NEXT | Flag.COMPLETE)) !== Flag.COMPLETE;
      return { type, flags: isItem ? flags | Flag.NEXT : flags & ~Flag.NEXT, streamId, requestN, metadata, data };
    }
    const cost = whole.metadata.cost + whole.data.cost;
    const more = cost - whole.cost;
    this.resize(whole, cost);
    if (this.bytes > limits.maxReassemblyBytes) {
      throw failure(ErrorCode.INVALID, `Unfinished fragments are over ${nameLimit(limits, 'maxReassemblyBytes')}.`);
    }
    if (whole.mustArrive) {
      // Within a window, memory was set aside. Otherwise reading pauses until there is some.
      if (!hasWindow) state.onBacklog();
      return undefined;
    }
    const need = { share: hasWindow ? Share.CALL : Share.BULK, payloadBytes: cost };
    if (!whole.memory.keep(Math.max(0, more), need) && this.unfinished.has(streamId)) whole.memory.shed(whole);
    return undefined;
  }

  clear(): void {
    for (const streamId of this.unfinished.keys()) this.drop(streamId);
  }

  drop(streamId: number): void {
    const whole = this.unfinished.get(streamId);
    if (!whole) return;
    this.unfinished.delete(streamId);
    this.resize(whole, 0);
    whole.memory.release(UNFINISHED_BYTES);
    if (whole.type !== FrameType.PAYLOAD) this.requests--;
  }

  private resize(whole: Unfinished, cost: number): void {
    const more = cost - whole.cost;
    whole.cost = cost;
    this.bytes += more;
    if (whole.mustArrive) this.awaitedBytes += more;
    whole.memory.resizeUndecoded(more);
    whole.memory.review(whole, cost);
  }

  private begin({ type, streamId, requestN }: PayloadFrame): Unfinished {
    const whole = new Unfinished(streamId, type, requestN, this.host);
    this.unfinished.set(streamId, whole);
    whole.memory.add(UNFINISHED_BYTES);
    if (type !== FrameType.PAYLOAD) this.requests++;
    return whole;
  }
}
