import { Flag, type Frame, FrameType } from '../../frames/frame.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import type { OutputQueue } from '../link/output-queue.js';
import { CONTROL_BYTES } from '../link/output-scheduler.js';
import { PartialFrame, type PartialFrameHost } from '../link/partial-frame.js';
import { type Obstacle, ReadThrottle, type ThrottleHost } from '../link/read-throttle.js';
import type { TransportLink } from '../link/transport-link.js';
import { Share } from '../memory/budget.js';
import { holdsLittle } from '../memory/call-memory.js';
import { PeerTimeout } from '../peer-timeout.js';
import type { Timer } from '../scheduler.js';
import { nameLimit } from '../settings.js';
import type { OpenStreams } from '../stream/open-streams.js';
import type { RequestAdmission } from '../stream/request-admission.js';
import { RequestGate } from './request-gate.js';

export interface InflowHost {
  readonly role: 'client' | 'server';
  /** On a server, while SETUP is judged. */
  readonly isJudging: boolean;
  readonly taskCount: number;
  dispatch(frame: Frame): void;
  abort(error: RSocketError): void;
  /** Sends a KEEPALIVE that says that reading has paused. */
  announcePause(): void;
}

/** A server starts no new calls for a peer that has this much of small frames left to read. */
const SMALL_BACKLOG_BYTES = 1024 * 1024;
/** How long unread items may keep a connection from reading, with none of them read, while other streams wait. */
const STALL_MS = 1000;
/** A server that does not read can't answer a client's probe. So it speaks up this often, well within a probe's time. */
const PAUSE_NOTICE_MS = 500;
const FOR_EVENT = { sparesOwn: true };

/** Decides how fast a connection takes new work: which frames wait, and when it stops reading altogether. */
export class InflowControl implements ThrottleHost, PartialFrameHost {
  readonly throttle: ReadThrottle;
  /** How long the frame that is being handed on was held. */
  waitedMs = 0;
  /** Absent while nothing waits. */
  private gate: RequestGate | undefined;
  private isReleasing = false;
  private partial: PartialFrame | undefined;
  private stall: PeerTimeout | undefined;
  private pauseNotice: Timer | undefined;

  constructor(
    private readonly host: InflowHost,
    private readonly streams: OpenStreams,
    private readonly admission: RequestAdmission,
  ) {
    this.throttle = new ReadThrottle(this, streams.memory);
  }

  get link(): TransportLink | undefined {
    return this.streams.output.link;
  }

  get isHolding(): boolean {
    return this.gate !== undefined;
  }

  get holdsEvents(): boolean {
    return this.gate?.hasEvents === true;
  }

  /** Keeps a copy of the frame if it has to wait. */
  holds(frame: Frame, bytes: Uint8Array, start: number, end: number): boolean {
    const waits =
      this.gate || this.host.isJudging ? this.isOfNewWork(frame) || this.waitsToBeDecoded(frame) : this.mustWait(frame);
    if (!waits) return false;
    (this.gate ??= new RequestGate(this.streams.memory)).add(frame, bytes.subarray(start, end));
    if (isEvent(frame)) this.gate.hasEvents = true;
    this.throttle.review();
    return true;
  }

  /** Hands on the frames that need wait no longer. */
  private release(): void {
    const { gate, host } = this;
    if (!gate || this.isReleasing || host.isJudging) return;
    this.isReleasing = true;
    while (!gate.isEmpty) {
      const frame = gate.peek();
      if (this.mustWait(frame)) break;
      this.waitedMs = gate.waitedMs;
      gate.shift(frame);
      if (gate.isEmpty) this.gate = undefined;
      host.dispatch(frame);
    }
    this.waitedMs = 0;
    this.isReleasing = false;
  }

  /**
   * Empties the gate of a connection that ends. The events in it have arrived, so they run as far as memory allows.
   * Gives the number of those that it does not allow.
   */
  close(): number {
    const { gate, host } = this;
    let lost = 0;
    clearTimeout(this.pauseNotice);
    this.gate = undefined;
    while (gate && !gate.isEmpty) {
      const frame = gate.peek();
      gate.shift(frame);
      if (host.isJudging) continue;
      if (this.waitsToBeDecoded(frame) || (isEvent(frame) && !this.hasRoomForEvent())) lost++;
      else if (this.isOfEvent(frame)) host.dispatch(frame);
    }
    return lost;
  }

  findObstacle(): Obstacle | undefined {
    const { host, streams } = this;
    const { limits } = streams.settings;
    this.release();
    if (streams.hasTooManyUnread)
      return { kind: 'unread', reason: `unread items are over ${nameLimit(limits, 'maxBufferedBytes')}` };
    // An event can't be refused, only lost.
    if (host.taskCount > limits.maxStreams)
      return { kind: 'handlers', reason: `running handlers have reached ${nameLimit(limits, 'maxStreams')}` };
    const unfinishedBytes = (this.partial?.mustArrive ? this.partial.bytes : 0) + this.admission.unfinishedEventBytes;
    if (this.waitsForMemory(unfinishedBytes)) {
      const reason = `its events are near ${streams.memory.budget.name}`;
      return { kind: 'memory', reason, unfinishedBytes: unfinishedBytes + (this.gate?.bytes ?? 0) };
    }
    const isFull = this.gate !== undefined && this.gate.bytes > limits.maxHeldBytes;
    if (isFull && host.isJudging)
      return { kind: 'held', reason: `early requests are over ${nameLimit(limits, 'maxHeldBytes')}` };
    return isFull || streams.output.controlBytes > CONTROL_BYTES[host.role]
      ? { kind: 'deaf', reason: 'the peer does not read' }
      : undefined;
  }

  onThrottled(obstacle: Obstacle | undefined): void {
    this.stall?.stop();
    // No echo can be heard now, so large payloads no longer wait for one.
    if (obstacle) this.streams.output.flushSoon();
    if (obstacle?.kind === 'unread') this.watchStall();
    if (obstacle && this.host.role === 'server') this.announcePauseSoon();
  }

  onPartialFrame(bytes: number): void {
    (this.partial ??= new PartialFrame(this, this.streams.memory)).resize(bytes);
  }

  mustArrive(type: number, streamId: number): boolean {
    // The start of its payload may be in the gate, where nobody would notice the hole.
    if (type === FrameType.PAYLOAD && this.gate && this.followsGate(streamId)) return true;
    return (this.admission.unfinishedType(streamId) ?? type) === FrameType.REQUEST_FNF;
  }

  isOnlyUnfinished(streamId: number | undefined): boolean {
    return this.admission.isOnlyUnfinished(streamId);
  }

  onEventTooLarge(): void {
    this.throttle.review();
  }

  onFrameTooLarge(limit: string): void {
    this.host.abort(failure(ErrorCode.CONNECTION_ERROR, `Payloads that are arriving are near ${limit}.`));
  }

  /** The notice goes out even if the pause is over by then, since many short pauses delay a probe as a long one does. */
  private announcePauseSoon(): void {
    this.pauseNotice ??= setTimeout(() => {
      this.pauseNotice = undefined;
      this.host.announcePause();
      if (this.throttle.obstacle) this.announcePauseSoon();
    }, PAUSE_NOTICE_MS);
  }

  /** A reader that has stalled is failed, rather than hold up the other streams for good. */
  private watchStall(): void {
    const { unread, settings } = this.streams;
    const before = unread.bytes;
    this.stall = new PeerTimeout(STALL_MS, () => {
      const stalled = unread.bytes >= before && this.streams.size > 1 && unread.largestHolder();
      this.watchStall();
      if (stalled) stalled.giveWay(nameLimit(settings.limits, 'maxBufferedBytes'));
    });
  }

  private waitsForMemory(unfinishedBytes: number): boolean {
    const { memory } = this.streams;
    if (this.gate && !this.host.isJudging && this.isOfEvent(this.gate.peek())) return true;
    // What is held for any other reason counts too.
    if (this.gate) return !memory.fits(0, Share.CALL);
    if (unfinishedBytes === 0) return false;
    return !memory.keep(unfinishedBytes, {
      ...FOR_EVENT,
      isLone: holdsLittle(memory, unfinishedBytes),
    });
  }

  private mustWait(frame: Frame): boolean {
    const { type } = frame;
    // The first push says what the peer is, which must be known before any call.
    if (type === FrameType.METADATA_PUSH && this.host.taskCount === 0) return false;
    if (this.waitsToBeDecoded(frame)) return true;
    if (isEvent(frame)) return !this.hasRoomForEvent();
    if (type !== FrameType.REQUEST_RESPONSE && type !== FrameType.REQUEST_STREAM && type !== FrameType.REQUEST_CHANNEL)
      return false;
    return this.host.role === 'server' && this.isCongested(this.streams.output);
  }

  /** Whether the frame is an event, or a later fragment of one. */
  private isOfEvent(frame: Frame): boolean {
    return (
      isEvent(frame) ||
      (frame.type === FrameType.PAYLOAD && this.admission.unfinishedType(frame.streamId) === FrameType.REQUEST_FNF)
    );
  }

  /** What an event takes shows only when it is decoded. So the last frame of a large one waits for a lone payload to go. */
  private waitsToBeDecoded(frame: Frame): boolean {
    const { memory } = this.streams;
    if (memory.budget.overdrawn === 0 || (frame.type !== FrameType.REQUEST_FNF && frame.type !== FrameType.PAYLOAD))
      return false;
    if (frame.flags & Flag.FOLLOWS || !this.isOfEvent(frame)) return false;
    return memory.mayBeSecondLone(this.admission.unfinishedEventBytes + frame.data.length);
  }

  /** A connection that runs nothing may always start one event, or it would wait for the others for good. */
  private hasRoomForEvent(): boolean {
    const { memory } = this.streams;
    return memory.keep(0, FOR_EVENT) || (this.host.taskCount === 0 && memory.budget.isIdleBut(memory));
  }

  /** Replies that are over a limit fail after their handlers have run, so requests wait well before that. */
  private isCongested(output: OutputQueue): boolean {
    if (output.smallBytes > SMALL_BACKLOG_BYTES) return true;
    if (output.laneEntries < 2) return false;
    const { settings, memory } = this.streams;
    return output.laneBytes > Math.min(settings.limits.maxBufferedBytes * 0.75, memory.budget.limit / 2);
  }

  /** Whether the stream has not begun, or has frames that wait. */
  private followsGate(streamId: number): boolean {
    const { streams } = this;
    if (this.gate?.hasPayloadOf(streamId)) return true;
    return streams.isPeers(streamId) && !streams.get(streamId) && this.admission.unfinishedType(streamId) === undefined;
  }

  /** Answers to this end's own requests pass, so that a connect handler can await one. So do the frames of open streams. */
  private isOfNewWork({ type, flags, streamId }: Frame): boolean {
    if (type === FrameType.METADATA_PUSH) return true;
    if (streamId !== 0) return this.followsGate(streamId);
    // The echo tells a client that it was accepted. A close must not overtake the events before it.
    return (
      type === FrameType.ERROR || (this.host.isJudging && type === FrameType.KEEPALIVE && (flags & Flag.RESPOND) !== 0)
    );
  }
}

function isEvent({ type }: Frame): boolean {
  return type === FrameType.REQUEST_FNF || type === FrameType.METADATA_PUSH;
}
