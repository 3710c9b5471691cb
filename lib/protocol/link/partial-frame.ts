import { readUint16, readUint31 } from '../../frames/bytes.js';
import { FrameType } from '../../frames/frame.js';
import type { Holder, MemoryAccount } from '../memory/budget.js';
import type { TransportLink } from './transport-link.js';

export interface PartialFrameHost {
  readonly link: TransportLink | undefined;
  /** Whether a frame can't be skipped: an event, a fragment of one, or a fragment of a request that waits. */
  mustArrive(type: number, streamId: number): boolean;
  /** Whether no other payload than that of this stream is unfinished. */
  isOnlyUnfinished(streamId: number | undefined): boolean;
  /** An event needs memory that is not there, so reading should wait. */
  onEventTooLarge(): void;
  /** The frame can't be skipped, so its connection has to end. */
  onFrameTooLarge(limit: string): void;
}

/** The memory of a large frame that has not all arrived. It gives way by letting the rest pass unread. */
export class PartialFrame implements Holder {
  readonly relief = 'unfinished-payload';
  bytes = 0;

  constructor(
    private readonly host: PartialFrameHost,
    private readonly memory: MemoryAccount,
  ) {}

  /** An event can't be refused, only lost, so it waits instead. */
  get heldBytes(): number {
    return this.mustArrive ? 0 : this.bytes;
  }

  get mustArrive(): boolean {
    const header = this.host.link?.partialHeader;
    return header !== undefined && this.host.mustArrive(typeOf(header), readUint31(header, 0));
  }

  resize(bytes: number): void {
    const { memory, host } = this;
    const more = bytes - this.bytes;
    if (more < 0) memory.release(-more);
    else memory.add(more);
    memory.review(this, (this.bytes = bytes));
    if (more <= 0) return;
    const header = host.link?.partialHeader;
    const { mustArrive } = this;
    const isLone = host.isOnlyUnfinished(header && readUint31(header, 0));
    if (memory.keep(more, { isLone, sparesOwn: mustArrive }) || this.bytes === 0) return;
    if (mustArrive) host.onEventTooLarge();
    else memory.shed(this);
  }

  giveWay(limit: string): void {
    const { link } = this.host;
    const header = link?.partialHeader;
    const type = header ? typeOf(header) : 0;
    const hasPayload =
      type === FrameType.PAYLOAD || (type >= FrameType.REQUEST_RESPONSE && type <= FrameType.REQUEST_CHANNEL);
    if (hasPayload) link!.skipFrame();
    else this.host.onFrameTooLarge(limit);
  }
}

export function typeOf(header: Uint8Array): number {
  return readUint16(header, 4) >>> 10;
}
