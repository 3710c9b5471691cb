import { type ErrorFrame, Flag, type Frame, FrameType, type Payload, type PayloadFrame } from '../../frames/frame.js';
import { ErrorCode, errorFromFrame, failure, type RSocketError } from '../errors.js';
import { BULK } from '../memory/account.js';
import type { Scope } from '../scope.js';
import { nameLimit } from '../settings.js';
import type { Interaction } from './listener.js';
import type { OpenStreams } from './open-streams.js';
import { checkSize } from './reassembler.js';
import { Stream } from './stream.js';

/** Answers a peer's requests. Each comes in an async context of its own, which is `scope`. */
export interface Responder {
  /** Sets the stream's listener and sees the stream to its end. It counts the request's memory for as long as it keeps it. */
  onRequest(stream: Stream, request: Payload, scope: Scope): void;
  onMetadataPush(metadata: Uint8Array, scope: Scope): void;
}

/** In the order of their frame types. */
const INTERACTIONS: readonly Interaction[] = [
  'request-response',
  'fire-and-forget',
  'request-stream',
  'request-channel',
];

/** Takes the frames of a connection's streams in: reassembles them, checks them against limits, and hands them on. */
export class RequestAdmission {
  responder: Responder | undefined;
  /** Whether the peer has answered a request, and so has accepted SETUP. */
  hasReplies = false;

  /** @param canPause Whether events can be left to wait in the peer's socket. */
  constructor(
    private readonly streams: OpenStreams,
    private readonly canPause: boolean,
  ) {}

  /** Frames that make no sense where they come are ignored, as the spec asks. */
  onFrame(frame: Frame): void {
    switch (frame.type) {
      case FrameType.PAYLOAD:
        return this.onPayload(frame);
      case FrameType.REQUEST_RESPONSE:
      case FrameType.REQUEST_FNF:
      case FrameType.REQUEST_STREAM:
      case FrameType.REQUEST_CHANNEL:
        return this.onRequest(frame);
      case FrameType.REQUEST_N:
        return this.streams.get(frame.streamId)?.onRequestN(frame.requestN);
      case FrameType.CANCEL:
        return this.onCancel(frame.streamId);
      case FrameType.ERROR:
        return this.onError(frame);
      case FrameType.METADATA_PUSH:
        return this.onMetadataPush(frame.metadata);
    }
  }

  private onPayload(frame: PayloadFrame): void {
    const { streamId } = frame;
    const stream = this.streams.get(streamId);
    const begunBy = this.streams.fragments?.typeOf(streamId);
    if (stream ? !stream.receiving.isOpen : begunBy === undefined) return;
    if (stream?.isRequester) {
      this.hasReplies = true;
      this.onAnswer(stream);
    }
    const whole = this.assemble(frame, begunBy, stream);
    if (!whole) return;
    if (stream) stream.receiving.onPayload(whole);
    else this.start(whole);
  }

  private onRequest(frame: PayloadFrame): void {
    const { streams } = this;
    const { streamId, type } = frame;
    if (!streams.isPeers(streamId) || streams.get(streamId) || this.streams.fragments?.typeOf(streamId)) return;
    const refusal = this.checkAdmission(frame);
    if (refusal) return this.streams.refuse(streamId, type, failure(ErrorCode.REJECTED, refusal));
    const whole = this.assemble(frame, undefined, undefined);
    if (whole) this.start(whole);
  }

  private onCancel(streamId: number): void {
    // A responder's CANCEL leaves its own replies, and so their fragments, alive.
    if (this.streams.isPeers(streamId)) {
      this.streams.fragments?.drop(streamId);
      this.streams.output.drop(streamId);
    }
    this.streams.get(streamId)?.onCancel();
  }

  private onError(frame: ErrorFrame): void {
    const stream = this.streams.get(frame.streamId);
    this.streams.fragments?.drop(frame.streamId);
    if (stream) this.streams.output.drop(frame.streamId);
    if (stream?.isRequester) this.onAnswer(stream);
    stream?.fail(errorFromFrame(frame));
  }

  private onAnswer({ eventsAhead }: Stream): void {
    const { output } = this.streams;
    if (eventsAhead > output.eventsProven) output.eventsProven = eventsAhead;
  }

  /** Rust sends it on a stream id of its own. */
  private onMetadataPush(metadata: Uint8Array): void {
    const { limits, logger, scopes } = this.streams.settings;
    const refusal = checkSize(limits, metadata.length, 0)?.message ?? this.checkEvent();
    if (refusal) return logger.warn(`Dropped a METADATA_PUSH: ${refusal}`);
    const scope = scopes.fresh();
    scope.run(() => this.responder?.onMetadataPush(metadata, scope));
  }

  private checkAdmission({ type, flags }: PayloadFrame): string | undefined {
    const { state, sender } = this.streams;
    const isEvent = type === FrameType.REQUEST_FNF;
    if (!this.responder) return 'This end of the connection has no handlers.';
    // An event that was under way when closing began still runs: its sender can't be told to try elsewhere.
    if (state.isClosing && !isEvent) return 'The connection is closing and takes no new calls.';
    const noRoom = this.checkRoom(isEvent, (flags & Flag.FOLLOWS) !== 0);
    if (noRoom) return noRoom;
    return sender.leases?.admit(isEvent) === false ? 'The request is not covered by a lease.' : undefined;
  }

  private checkRoom(isEvent: boolean, isFragment: boolean): string | undefined {
    const { hasWindow, settings } = this.streams;
    // Within a window, requests wait for room instead. A `maxStreams` that the application has set still refuses calls.
    if (hasWindow) return !isEvent && settings.givenLimits.maxStreams ? this.checkCount() : undefined;
    if (!isEvent) return this.checkCount();
    // An event in fragments counts as a stream until its last one.
    return this.checkEvent() ?? (isFragment ? this.checkCount() : undefined);
  }

  private checkCount(): string | undefined {
    const { running, settings } = this.streams;
    if (running < settings.limits.maxStreams) return undefined;
    return `Open streams and running events have reached ${nameLimit(settings.limits, 'maxStreams')}.`;
  }

  /** An end that can't pause has to drop what it has no room for. It may always run one event. */
  private checkEvent(): string | undefined {
    const { requestMemory: memory, tasks } = this.streams;
    if (this.canPause || tasks.size === 0) return undefined;
    return this.checkCount() ?? (memory.keep(0, BULK) ? undefined : `Running events are near ${memory.budget.name}.`);
  }

  /** The whole payload, once it is there and within the limits. */
  private assemble(
    frame: PayloadFrame,
    begunBy: number | undefined,
    stream: Stream | undefined,
  ): PayloadFrame | undefined {
    const { settings } = this.streams;
    let error: RSocketError | undefined;
    if (begunBy === undefined && !(frame.flags & Flag.FOLLOWS)) {
      error = checkSize(settings.limits, frame.metadata?.length ?? 0, frame.data.length);
      if (!error) return frame;
    } else {
      try {
        return this.streams.reassembler.add(frame);
      } catch (tooLarge) {
        error = tooLarge as RSocketError;
        this.streams.fragments?.drop(frame.streamId);
      }
    }
    if (stream) stream.abort(error);
    else this.streams.refuse(frame.streamId, begunBy ?? frame.type, error);
    return undefined;
  }

  private start(request: PayloadFrame): void {
    const { streams } = this;
    const { type } = request;
    const stream = new Stream(streams, INTERACTIONS[type - FrameType.REQUEST_RESPONSE], false);
    stream.id = request.streamId;
    if (type !== FrameType.REQUEST_FNF) {
      stream.sending.addCredit(type === FrameType.REQUEST_RESPONSE ? 1 : request.requestN);
      streams.accept(stream);
    }
    const inputIsComplete = type === FrameType.REQUEST_CHANNEL && (request.flags & Flag.COMPLETE) !== 0;
    if (inputIsComplete) stream.receiving.isOpen = false;
    const scope = streams.settings.scopes.fresh();
    scope.run(() => this.responder!.onRequest(stream, request, scope));
    if (inputIsComplete) stream.onItem(undefined, true, undefined);
  }
}
