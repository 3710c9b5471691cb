import { CONTROL_BYTES } from '../link/output-scheduler.js';
import { Share } from '../memory/account.js';
import { PeerTimeout } from '../peer-timeout.js';
import type { Timer } from '../scheduler.js';
import type { KeepAlive } from '../session/keepalive.js';
import { nameLimit } from '../settings.js';
import type { OpenStreams } from '../stream/open-streams.js';
import { FIRST_CREDIT_BYTES } from '../window/window-frames.js';
import { PartialFrame } from './partial-frame.js';
import type { RequestIntake, Throttle } from './request-intake.js';
import { isOfEvent } from './room-check.js';

/** How long unread items may keep a connection from reading, with none of them read, while other streams wait. */
const STALL_MS = 1000;
/** A server that does not read can't answer a client's probe. So it speaks up this often, well within a probe's time. */
const PAUSE_NOTICE_MS = 500;
/** What a payload takes in fragments, with their bookkeeping, at most. */
const FRAGMENTED_GROWTH = 1.1;

interface Obstacle {
  readonly kind: 'unread' | 'handlers' | 'held' | 'memory' | 'deaf';
  readonly reason: string;
}

/**
 * Stops and restarts the reading of a connection, which passes the pressure on to the peer.
 *
 * That holds up every stream, so it is the last means: for a peer that has no window, or that oversteps it.
 */
export class ReadThrottle implements Throttle {
  obstacle: Obstacle | undefined;
  private partial: PartialFrame | undefined;
  private stall: PeerTimeout | undefined;
  private pauseNotice: Timer | undefined;

  constructor(
    private readonly intake: RequestIntake,
    private readonly streams: OpenStreams,
    private readonly keepAlive: KeepAlive,
  ) {}

  review(): void {
    const { obstacle: before, streams } = this;
    const { output } = streams;
    const obstacle = (this.obstacle = output.link && this.findObstacle());
    if (obstacle?.kind === before?.kind) return;
    output.isReading = obstacle === undefined;
    if (obstacle?.kind === 'memory') streams.memory.onRelief('events-paused');
    if (!obstacle || !before) output.link?.transport.setPaused?.(obstacle !== undefined);
    this.stall?.stop();
    // No echo can be heard now, so large payloads no longer wait for one.
    if (obstacle) output.flushSoon();
    if (obstacle?.kind === 'unread') this.watchStall();
    if (obstacle && streams.state.role === 'server') this.announcePauseSoon();
  }

  onPartialFrame(bytes: number): void {
    (this.partial ??= new PartialFrame(this.intake, this.streams)).resize(bytes);
  }

  close(): void {
    clearTimeout(this.pauseNotice);
  }

  private findObstacle(): Obstacle | undefined {
    const { state, settings, output, tasks, hasTooManyUnread } = this.streams;
    const { limits, budget } = settings;
    const { gate, window } = this.intake;
    if (hasTooManyUnread)
      return { kind: 'unread', reason: `unread items are over ${nameLimit(limits, 'maxBufferedBytes')}` };
    // An event can't be refused, only lost.
    if (tasks.size > limits.maxStreams)
      return { kind: 'handlers', reason: `running handlers have reached ${nameLimit(limits, 'maxStreams')}` };
    const partialBytes = this.partial?.mustArrive ? this.partial.bytes : 0;
    const isPlannedFor = window?.isHonoured && partialBytes <= FIRST_CREDIT_BYTES && budget.free >= 0;
    const isFull = !isPlannedFor && gate !== undefined && gate.bytes > limits.maxHeldBytes;
    if (!isPlannedFor && this.waitsForMemory(partialBytes, isFull))
      return { kind: 'memory', reason: `its ${window ? 'requests' : 'events'} are near ${budget.name}` };
    if (isFull && state.isAwaitingSetupHandler)
      return { kind: 'held', reason: `early requests are over ${nameLimit(limits, 'maxHeldBytes')}` };
    return isFull || output.controlBytes > CONTROL_BYTES[state.role]
      ? { kind: 'deaf', reason: 'the peer does not read' }
      : undefined;
  }

  private waitsForMemory(partialBytes: number, isGateFull: boolean): boolean {
    const { streams } = this;
    const { gate, window } = this.intake;
    const memory = streams.requestMemory;
    if (gate && !streams.state.isAwaitingSetupHandler && (window ? isGateFull : isOfEvent(gate.peek(), streams)))
      return true;
    // What is held for any other reason counts too.
    if (gate) return !memory.fits(0, Share.CALL);
    const unfinishedBytes = partialBytes + (streams.fragments?.awaitedBytes ?? 0);
    // A payload over the limit is refused at the frame that passes it, so that frame has to arrive.
    const mostBytes = streams.settings.limits.maxPayloadBytes * FRAGMENTED_GROWTH + partialBytes;
    return unfinishedBytes > 0 && !memory.keepAll(unfinishedBytes, Share.BULK, mostBytes);
  }

  /** The notice goes out even if the pause is over by then, since many short pauses delay a probe as a long one does. */
  private announcePauseSoon(): void {
    this.pauseNotice ??= setTimeout(() => {
      const { state, output } = this.streams;
      this.pauseNotice = undefined;
      if (state.isEstablished && output.link?.blocked === false) this.keepAlive.ping(true);
      if (this.obstacle) this.announcePauseSoon();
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
}
