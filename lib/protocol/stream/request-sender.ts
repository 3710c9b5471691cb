import { type ExtensionFrame, FrameType, type PayloadInit } from '../../frames/frame.js';
import type { ConnectionState } from '../connection-state.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import type { OrderKey } from '../link/lanes.js';
import { isLargePayload, type OutputQueue } from '../link/output-queue.js';
import { BULK, type MemoryAccount, Share } from '../memory/account.js';
import { costOf } from '../memory/send-buffer.js';
import type { KeepAlive } from '../session/keepalive.js';
import type { Lease } from '../session/lease-options.js';
import type { Leases } from '../session/leases.js';
import { SendWindow } from '../window/send-window.js';
import { WaitingEvents, WaitingPush, WaitingStream } from '../window/waiting-kinds.js';
import { costOfRequest, readPositions, type SizeFlag, sizeFlagFor, WindowFrame } from '../window/window-frames.js';
import { checkRoom, checkUnsent, needOfOutput } from './output-limits.js';
import type { Stream } from './stream.js';
import type { StreamTable } from './stream-table.js';

/** Takes a connection's requests to its output: within the limits, when a lease allows, and when the peer has room. */
export class RequestSender {
  /** Set on a connection whose SETUP asked for leases. */
  leases: Leases | undefined;
  private window: SendWindow | undefined;
  /** Set while the window is only presumed. The echo of its KEEPALIVE follows any hello, and so ends the doubt. */
  private probe: KeepAlive | 'sent' | undefined;

  constructor(
    private readonly state: ConnectionState,
    private readonly output: OutputQueue,
    private readonly memory: MemoryAccount,
    private readonly streams: StreamTable<Stream>,
  ) {}

  /** How many requests wait, for a lease or for credit. Events that wait together count as one. */
  get waiting(): number {
    return (this.leases?.waiting.size ?? 0) + (this.window?.waiting?.size ?? 0);
  }

  /** What waits for the peer to have room. */
  get waitingBytes(): number {
    return this.window?.bytes ?? 0;
  }

  /** 0 if a request could not be sent now. Otherwise 1, or the share of the lease that is left. */
  get availability(): number {
    if (!this.output.link || this.state.isClosing) return 0;
    return this.leases?.availability(this.window?.waiting?.size) ?? 1;
  }

  /** @param probe Given if the peer has yet to say whether it has a window. */
  openWindow(probe?: KeepAlive): void {
    this.window ??= new SendWindow(this.state, this.output, this.memory, this.leases);
    this.output.credit = this.window;
    this.probe = probe;
  }

  /** The peer has turned out to have no window, if one was only presumed. */
  liftPresumedWindow(): void {
    const { window } = this;
    if (!this.probe || !window) return;
    this.probe = undefined;
    window.onGrant({ small: Infinity, large: Infinity }, false);
    if (!window.waiting) this.window = undefined;
  }

  /** Sends the stream's request, now or later. Else says why it can't be. */
  submit(stream: Stream): RSocketError | undefined {
    const refusal = this.window ? undefined : this.checkBacklog(stream.request, stream.isEvent);
    // Making room may have ended the connection.
    const error = this.checkOpen() ?? refusal;
    if (error) return error;
    const { leases } = this;
    if (leases && (leases.waiting.size > 0 || !this.hasLease)) return void leases.waiting.add(stream);
    return this.pass(stream);
  }

  /** The stream has ended before its request went out. */
  withdraw(stream: Stream): void {
    this.leases?.waiting.delete(stream);
    if (stream.place) this.window?.withdraw(stream.place);
  }

  /** Throws if it can't be sent. */
  pushMetadata(metadata: Uint8Array): void {
    const { state, output, window } = this;
    const keys = output.orderKeysOf(true, undefined);
    const push = window?.waiting && new WaitingPush(metadata, output);
    const waits = push !== undefined && window!.waiting!.holdsBack(push.size, keys);
    const refusal = state.isClosed
      ? state.cause
      : waits
        ? this.checkWaiting({ metadata }, push.heldBytes)
        : this.checkBacklog({ metadata }, false);
    if (refusal) throw refusal;
    // METADATA_PUSH is not replayed, so it can't wait in the resume buffer.
    if (!output.link) throw failure(ErrorCode.CONNECTION_ERROR, 'Metadata was not pushed: the link is down.');
    if (waits) window!.add(push, keys);
    else output.writeFrame({ type: FrameType.METADATA_PUSH, flags: 0, streamId: 0, metadata });
  }

  onLease(lease: Lease): void {
    const { leases } = this;
    if (!leases) return;
    leases.onLease(lease);
    this.window?.release();
    leases.waiting.serve(
      () => this.hasLease,
      (stream) => {
        const refusal = this.pass(stream);
        if (refusal) stream.fail(refusal);
      },
    );
    this.state.notify('lease-received');
  }

  onWindowFrame(frame: ExtensionFrame): void {
    const { extendedType: type } = frame;
    const limits = (type === WindowFrame.GRANT || type === WindowFrame.STALLED) && readPositions(frame);
    if (!limits) return;
    this.window?.onGrant(limits, type === WindowFrame.STALLED);
    this.state.onProgress();
  }

  onNewLink(): void {
    this.window?.onNewLink();
  }

  /** Calls that wait go elsewhere. Events can't, so they still go out as the peer makes room. */
  onPeerClosing(): void {
    const error = failure(ErrorCode.REJECTED, 'The call was not sent: the peer is closing.');
    this.window?.failWaiting(error, true);
    this.leases?.waiting.failAll(error);
    this.window?.release();
  }

  failWaiting(error: RSocketError): void {
    const isCut = error.errorCode === ErrorCode.CONNECTION_ERROR;
    this.window?.failWaiting(
      isCut ? failure(error.errorCode, `The request was not sent. ${error.message}`, error) : error,
    );
    this.window?.close();
    this.leases?.waiting.failAll(error);
  }

  /** Requests that wait for credit take their lease when they go out, so each needs one to be left for it. */
  private get hasLease(): boolean {
    return this.leases!.availability(this.window?.waiting?.size) > 0;
  }

  private pass(stream: Stream): RSocketError | undefined {
    const { window } = this;
    let size: SizeFlag | undefined;
    if (window) {
      const cost = costOfRequest(stream.request);
      size = sizeFlagFor(cost);
      const isBehind = window.waiting?.holdsBack(size, this.output.orderKeysOf(stream.isEvent, stream.request.route));
      if (isBehind || !window.hasCredit(size, cost)) return this.wait(window, stream, cost);
      const refusal = this.checkBacklog(stream.request, stream.isEvent);
      if (refusal || this.state.isClosed) return this.state.isClosed ? this.state.cause : refusal;
      window.spend(size, cost);
    }
    this.leases?.take();
    return void stream.sendRequest(size);
  }

  private wait(window: SendWindow, stream: Stream, cost: number): RSocketError | undefined {
    const { request, isEvent } = stream;
    const keys = this.output.orderKeysOf(isEvent, request.route);
    // A lease is taken for each request, so under leases no events wait together.
    const events = isEvent && !this.leases ? this.eventsToJoin(window, cost, keys) : undefined;
    const refusal = this.checkWaiting(request, cost);
    if (refusal || this.state.isClosed) return this.state.isClosed ? this.state.cause : refusal;
    if (events && stream.leaveToTicket(events.ticket)) {
      const before = events.heldBytes;
      events.add(request, cost);
      window.add(events, keys, events.heldBytes - before);
    } else {
      window.add((stream.place = new WaitingStream(stream, cost)), keys);
    }
    if (typeof this.probe === 'object') {
      this.probe.ping();
      this.probe = 'sent';
    }
    return undefined;
  }

  private eventsToJoin(window: SendWindow, cost: number, keys: readonly OrderKey[]): WaitingEvents {
    const size = sizeFlagFor(cost);
    const last = window.waiting?.lastBefore(size, keys);
    if (last instanceof WaitingEvents && last.hasRoomFor(cost)) return last;
    return new WaitingEvents(size, this.output, this.streams, window.memory);
  }

  private checkOpen(): RSocketError | undefined {
    const { state } = this;
    if (state.isClosed || (state.isAwaitingSetupHandler && state.cause)) return state.cause;
    return state.isClosing
      ? failure(ErrorCode.REJECTED, 'The call was not sent: the connection is closing.')
      : undefined;
  }

  /** For a request that goes to the output now. It is written without waiting for the link, up to the limits. */
  private checkBacklog(payload: PayloadInit, isEvent: boolean): RSocketError | undefined {
    const { output, window } = this;
    if (output.hasRoom && !isLargePayload(payload)) return undefined;
    const { settings } = this.state;
    const bytes = costOf(payload);
    const need = isEvent && !window ? BULK : needOfOutput(Share.CALL, payload, bytes, settings);
    return (
      checkUnsent(ErrorCode.REJECTED, output.backlog, window !== undefined, settings) ??
      checkRoom(ErrorCode.REJECTED, this.memory, bytes, need)
    );
  }

  /** The share is larger than that of arriving requests, so a gateway makes its callers wait before it has to refuse. */
  private checkWaiting(payload: PayloadInit, bytes: number): RSocketError | undefined {
    const { settings } = this.state;
    const window = this.window!;
    const need = needOfOutput(Share.CALL, payload, bytes, settings);
    return (
      checkUnsent(ErrorCode.REJECTED, this.output.backlog + window.bytes, true, settings) ??
      checkRoom(ErrorCode.REJECTED, window.memory, bytes, { ...need, canWait: true })
    );
  }
}
