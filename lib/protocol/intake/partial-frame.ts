import { readUint31 } from '../../frames/bytes.js';
import { typeOf } from '../../frames/decode-frame.js';
import { Flag, FrameType } from '../../frames/frame.js';
import { ErrorCode, failure } from '../errors.js';
import { type MemoryAccount, Share } from '../memory/account.js';
import type { Holder } from '../memory/budget.js';
import type { OpenStreams } from '../stream/open-streams.js';
import type { RequestIntake } from './request-intake.js';
import { isRequest } from './room-check.js';

/** A frame's header and the length of its metadata, which take no credit. */
const FRAMING_BYTES = 16;

/** The memory of a large frame that has not all arrived. It gives way by letting the rest pass unread. */
export class PartialFrame implements Holder {
  readonly relief = 'unfinished-payload';
  bytes = 0;
  private memory: MemoryAccount;

  constructor(
    private readonly intake: RequestIntake,
    private readonly streams: OpenStreams,
  ) {
    this.memory = streams.memory;
  }

  get heldBytes(): number {
    return this.mustArrive ? 0 : this.bytes;
  }

  /** Whether it can't be skipped: it is of an event, of a request within a window, or of a request that waits. */
  get mustArrive(): boolean {
    const { intake, streams } = this;
    const header = streams.output.link?.partialHeader;
    if (!header) return false;
    const [type, streamId] = [typeOf(header), readUint31(header, 0)];
    if (streams.hasWindow && (isRequest(type) || (type === FrameType.PAYLOAD && header[5] & Flag.ANY_REQUEST)))
      return true;
    // The start of its payload may be in the gate, where nobody would notice the hole.
    if (type === FrameType.PAYLOAD && intake.gate && intake.followsGate(streamId)) return true;
    return (streams.fragments?.typeOf(streamId) ?? type) === FrameType.REQUEST_FNF;
  }

  resize(held: number): void {
    const { streams, mustArrive } = this;
    // The window has set memory aside for what it expects.
    const bytes = held <= (this.intake.window?.expectedBytes ?? 0) + FRAMING_BYTES ? 0 : held;
    if (this.bytes === 0) this.memory = mustArrive ? streams.requestMemory : streams.memory;
    const { memory } = this;
    const more = bytes - this.bytes;
    memory.resizeUndecoded(more);
    memory.review(this, (this.bytes = bytes));
    if (more <= 0) return;
    if (mustArrive) return streams.state.onBacklog();
    const header = streams.output.link?.partialHeader;
    const payloadBytes = bytes + (header ? (streams.fragments?.bytesOf(readUint31(header, 0)) ?? 0) : 0);
    const share = streams.hasWindow ? Share.CALL : Share.BULK;
    if (!memory.keep(more, { share, payloadBytes }) && this.bytes > 0) memory.shed(this);
  }

  giveWay(limit: string): void {
    const { state, output } = this.streams;
    const header = output.link?.partialHeader;
    const type = header ? typeOf(header) : 0;
    if (type === FrameType.PAYLOAD || isRequest(type)) output.link!.skipFrame();
    else state.abort(failure(ErrorCode.CONNECTION_ERROR, `Payloads that are arriving are near ${limit}.`));
  }
}
