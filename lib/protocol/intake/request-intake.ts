import { type ExtensionFrame, Flag, type Frame, FrameType } from '../../frames/frame.js';
import { ErrorCode, failure } from '../errors.js';
import { Share } from '../memory/account.js';
import { oncePerTick } from '../scheduler.js';
import type { FrameRouter } from '../session/frame-router.js';
import type { OpenStreams } from '../stream/open-streams.js';
import { ReceiveWindow } from '../window/receive-window.js';
import { readPositions, WindowFrame } from '../window/window-frames.js';
import { RequestGate } from './request-gate.js';
import {
  hasMemoryFor,
  hasRoomForCredited,
  isCongested,
  isCredited,
  isOfEvent,
  isRequest,
  mayBeDecoded,
} from './room-check.js';
import { StallClock } from './stall-clock.js';

/** What stops and restarts the reading of a connection, where that is possible. */
export interface Throttle {
  /** Why reading has paused, if it has. */
  readonly obstacle: { readonly kind: string; readonly reason: string } | undefined;
  review(): void;
  onPartialFrame(bytes: number): void;
  close(): void;
}

/**
 * Decides when the peer's new requests start. Every other frame goes on to the router at once.
 *
 * A request that can't start yet waits in the gate, and those after it wait behind it. A peer with a window gets no more
 * credit meanwhile, so the gate stays small and reading goes on. For any other peer, the throttle pauses reading.
 */
export class RequestIntake {
  /** How long the frame that is being handed on was held. */
  waitedMs = 0;
  /** Absent while nothing waits. */
  gate: RequestGate | undefined;
  window: ReceiveWindow | undefined;
  /** Absent where reading can't be paused, as in a browser. */
  throttle: Throttle | undefined;
  /** Runs while the requests of a peer with a window wait, here or at the peer. */
  private stallClock: StallClock | undefined;
  private hasReportedWait = false;
  private isReviewing = false;
  private scheduleReview: (() => void) | undefined;
  private onMemory: (() => void) | undefined;

  /** @param lifetimeMs How long requests may wait without any progress. */
  constructor(
    private readonly streams: OpenStreams,
    private readonly router: FrameRouter,
    private readonly lifetimeMs: number,
  ) {}

  /** Whether something waits that more room would let go on. */
  get isWaiting(): boolean {
    return this.gate !== undefined || this.throttle?.obstacle !== undefined || this.window?.isPeerWaiting === true;
  }

  /** What is held for requests that have yet to start. */
  get unstartedBytes(): number {
    return (this.gate?.bytes ?? 0) + (this.streams.fragments?.awaitedBytes ?? 0) + (this.window?.reserved ?? 0);
  }

  /** The peer has said that it obeys a window. That comes before its first request, and is ignored afterwards. */
  openWindow(): void {
    const { streams } = this;
    if (this.window || this.gate || streams.running > 0) return;
    streams.requestMemory = streams.memory.newSibling();
    this.window = new ReceiveWindow(streams.output, streams.requestMemory, streams.settings.limits);
  }

  onFrame(frame: Frame, bytes: Uint8Array, start: number, end: number): void {
    const { streams, window } = this;
    if (window && frame.type === FrameType.EXT && frame.extendedType === WindowFrame.NEED) return this.onNeed(frame);
    const isPaidFor = isCredited(frame, streams);
    const isGrantDue = isPaidFor && window!.onFrame(frame);
    const isBehind = (this.gate || streams.state.isAwaitingSetupHandler) && this.isOfNewWork(frame);
    if (!isBehind && this.mayStart(frame)) {
      this.router.route(frame);
      if (isGrantDue) this.review();
      return;
    }
    (this.gate ??= new RequestGate(streams.requestMemory)).add(frame, bytes.subarray(start, end));
    if (isOfEvent(frame, streams)) this.gate.hasEvents = true;
    if (!isPaidFor) window?.onUncredited(end - start);
    if (!this.throttle) this.checkGate(this.gate);
    this.review();
  }

  /** Starts the requests that there is room for, gives credit for more, and pauses or restarts reading. */
  review(): void {
    const { state, output, settings } = this.streams;
    if (state.isClosed) return;
    if (!this.isReviewing) {
      this.isReviewing = true;
      const isOpen = output.link !== undefined && !state.isAwaitingSetupHandler;
      const hasStarted = isOpen && this.release();
      const hasGranted = output.link && !state.isClosed && this.window?.grant(isOpen && !this.gate);
      this.watchProgress(isOpen, hasStarted || hasGranted === true);
      this.isReviewing = false;
    }
    if (state.isClosed) return;
    this.throttle?.review();
    if (this.stallClock || this.throttle?.obstacle?.kind === 'memory')
      settings.budget.wait((this.onMemory ??= () => this.review()));
    else this.leaveLine();
  }

  /** For callers that are in the middle of something, and must not find handlers started under them. */
  reviewSoon(): void {
    (this.scheduleReview ??= oncePerTick(() => this.review()))();
  }

  /**
   * Empties the gate of a connection that ends. The events in it have arrived, so they run as far as memory allows.
   * Gives the number of those that it does not allow.
   */
  runLastEvents(): number {
    const { gate, streams } = this;
    let lost = 0;
    this.gate = undefined;
    while (gate && !gate.isEmpty) {
      const frame = gate.peek();
      gate.shift(frame);
      if (streams.state.isAwaitingSetupHandler || !isOfEvent(frame, streams)) continue;
      const share = this.window ? Share.CALL : Share.BULK;
      const isWhole = !(frame.flags & Flag.FOLLOWS);
      if (!isWhole || hasMemoryFor(frame, streams, share, gate.bytes + this.unstartedBytes)) this.router.route(frame);
      else lost++;
    }
    return lost;
  }

  close(): void {
    this.window?.close();
    this.throttle?.close();
    this.leaveLine();
  }

  private onNeed(frame: ExtensionFrame): void {
    const need = readPositions(frame);
    if (!need) return;
    this.window!.onNeed(need);
    this.review();
  }

  /** Hands on the frames that need wait no longer, and says whether there were any. */
  private release(): boolean {
    const { gate } = this;
    let hasStarted = false;
    while (gate && gate === this.gate) {
      const frame = gate.peek();
      const isCancelled = isCredited(frame, this.streams) && gate.isCancelled(frame.streamId);
      if (!isCancelled && !this.mayStart(frame)) break;
      this.waitedMs = gate.waitedMs;
      gate.shift(frame);
      if (gate.isEmpty) this.gate = undefined;
      if (!isCancelled) this.router.route(frame);
      hasStarted = true;
    }
    this.waitedMs = 0;
    return hasStarted;
  }

  private mayStart(frame: Frame): boolean {
    const { streams } = this;
    const { type, flags } = frame;
    if (isCredited(frame, streams))
      return (flags & Flag.FOLLOWS) !== 0 || hasRoomForCredited(frame, streams, this.unstartedBytes);
    if (!this.throttle) return true;
    // The first push says what the peer is, which must be known before any call.
    if (type === FrameType.METADATA_PUSH && streams.tasks.size === 0) return true;
    if (!isOfEvent(frame, streams)) return !isRequest(type) || streams.state.role === 'client' || !isCongested(streams);
    if (type === FrameType.PAYLOAD) return mayBeDecoded(frame, streams, this.unstartedBytes);
    return hasMemoryFor(frame, streams, Share.BULK, this.unstartedBytes);
  }

  /** Answers to this end's own requests pass, so that a connect handler can await one. So do the frames of open streams. */
  private isOfNewWork(frame: Frame): boolean {
    const { type, flags, streamId } = frame;
    const { state } = this.streams;
    if (type === FrameType.METADATA_PUSH) return this.throttle !== undefined;
    if (streamId !== 0) return this.followsGate(streamId);
    // A client's close must not overtake its requests. A server's must be heard at once, so that new calls go elsewhere.
    if (type === FrameType.ERROR)
      return !(this.window && state.role === 'client' && frame.code === ErrorCode.CONNECTION_CLOSE);
    // The echo tells a client that it was accepted.
    return state.isAwaitingSetupHandler && type === FrameType.KEEPALIVE && (flags & Flag.RESPOND) !== 0;
  }

  /** Whether the stream has not begun, or has frames that wait. */
  followsGate(streamId: number): boolean {
    const { streams } = this;
    if (this.gate?.hasPayloadOf(streamId)) return true;
    return streams.isPeers(streamId) && !streams.get(streamId) && streams.fragments?.typeOf(streamId) === undefined;
  }

  /** An end that can't pause has no other bound on a peer that ignores its window. */
  private checkGate({ bytes }: RequestGate): void {
    const { state, settings } = this.streams;
    const { maxMemoryBytes, maxPayloadBytes, maxHeldBytes } = settings.limits;
    if (bytes <= maxMemoryBytes + maxPayloadBytes + maxHeldBytes) return;
    state.abort(
      failure(ErrorCode.CONNECTION_ERROR, `Requests that came without credit are over ${settings.budget.name}.`),
    );
  }

  private watchProgress(isOpen: boolean, hasMoved: boolean): void {
    const { streams, window } = this;
    const memory = streams.requestMemory;
    if (hasMoved && this.stallClock) {
      memory.budget.turns++;
      // Its next wait is at the back of the line.
      this.leaveLine();
    }
    const isWaiting = isOpen && window !== undefined && (this.gate !== undefined || window.isPeerWaiting);
    if (isWaiting && !this.hasReportedWait) memory.onRelief('events-paused');
    this.hasReportedWait = isWaiting;
    if (!isWaiting) return void (this.stallClock = undefined);
    // While replies pile up, it is the peer that has to make progress.
    if (hasMoved || !this.stallClock || isCongested(streams)) this.stallClock = new StallClock(memory, this.lifetimeMs);
    else if (this.stallClock.hasRunOut(window.neededBytes)) this.refuseWaiting(window);
  }

  /** Fails what waits at the peer, and the calls in the gate. The events there have arrived, and go on waiting. */
  private refuseWaiting(window: ReceiveWindow): void {
    const { gate, streams } = this;
    const what = `There was no room for more requests, and no progress for maxLifetimeMs (${this.lifetimeMs}).`;
    const error = failure(ErrorCode.REJECTED, `${what} See limits.maxStreams and ${streams.settings.budget.name}.`);
    const events = new Set<number>();
    streams.settings.logger.warn(`Refused the waiting requests of a connection. ${error.message}`);
    window.announceStall();
    this.stallClock = new StallClock(streams.requestMemory, this.lifetimeMs);
    this.gate = undefined;
    while (gate && !gate.isEmpty) {
      const [frame, encoded] = [gate.peek(), gate.peekEncoded()];
      const { type, streamId } = frame;
      gate.shift(frame);
      if (isOfEvent(frame, streams)) events.add(streamId);
      if (streamId === 0 || events.has(streamId)) {
        (this.gate ??= new RequestGate(streams.requestMemory)).add(frame, encoded);
      } else if (isRequest(type) || streams.fragments?.typeOf(streamId)) {
        streams.fragments?.drop(streamId);
        streams.refuse(streamId, type, error);
      }
    }
  }

  private leaveLine(): void {
    if (this.onMemory) this.streams.settings.budget.stopWaiting(this.onMemory);
  }
}
