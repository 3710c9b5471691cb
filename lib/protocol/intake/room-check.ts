import { Flag, type Frame, FrameType, type PayloadFrame } from '../../frames/frame.js';
import { Share } from '../memory/account.js';
import { mayBeOversized } from '../memory/call-memory.js';
import type { OpenStreams } from '../stream/open-streams.js';

/** No new calls start for a peer that has this much of small frames left to read. */
const SMALL_BACKLOG_BYTES = 1024 * 1024;

/** Whether a frame is a request within a window, or a fragment of one. */
export function isCredited(frame: Frame, streams: OpenStreams): frame is PayloadFrame {
  return (
    streams.hasWindow &&
    (isRequest(frame.type) || (frame.type === FrameType.PAYLOAD && (frame.flags & Flag.ANY_REQUEST) !== 0))
  );
}

export function isRequest(type: number): boolean {
  return type >= FrameType.REQUEST_RESPONSE && type <= FrameType.REQUEST_CHANNEL;
}

/** Whether a frame is an event, a later fragment of one, or a metadata push. None of these can be refused, only lost. */
export function isOfEvent({ type, streamId }: Frame, streams: OpenStreams): boolean {
  const begunBy = type === FrameType.PAYLOAD ? streams.fragments?.typeOf(streamId) : type;
  return begunBy === FrameType.REQUEST_FNF || begunBy === FrameType.METADATA_PUSH;
}

/** Replies that are over a limit fail after their handlers have run, so requests wait well before that. */
export function isCongested({ output, settings }: OpenStreams): boolean {
  if (output.smallBytes > SMALL_BACKLOG_BYTES) return true;
  if (output.laneEntries < 2) return false;
  return output.laneBytes > Math.min(settings.limits.maxBufferedBytes * 0.75, settings.budget.limit / 2);
}

/**
 * Whether the memory allows one more request that can wait. What it takes shows only once it is decoded, so it may start
 * while its account is within the share. One that might be oversized also waits for the permit.
 * @param unstartedBytes What the account holds for requests that have yet to start.
 */
export function hasMemoryFor(frame: Frame, streams: OpenStreams, share: Share, unstartedBytes: number): boolean {
  const memory = streams.requestMemory;
  if (!mayBeDecoded(frame, streams, unstartedBytes)) return false;
  // A connection that runs nothing must not be stopped by its own waiting requests, so the permit may cover them.
  return memory.keepAll(unstartedBytes, share);
}

export function mayBeDecoded(frame: Frame, streams: OpenStreams, unstartedBytes: number): boolean {
  const memory = streams.requestMemory;
  if (memory.isPermitOpen(unstartedBytes) || !('requestN' in frame && 'data' in frame) || frame.flags & Flag.FOLLOWS)
    return true;
  return !mayBeOversized(memory, frame.data.length + (streams.fragments?.bytesOf(frame.streamId) ?? 0));
}

/** Whether the last frame of a request within a window may start its handler. */
export function hasRoomForCredited(frame: PayloadFrame, streams: OpenStreams, unstartedBytes: number): boolean {
  const { settings, state } = streams;
  const isCall = !isOfEvent(frame, streams);
  // Such a call is refused at once.
  if (isCall && state.isClosing) return true;
  if (streams.incoming + streams.tasks.size >= settings.limits.maxStreams)
    return isCall && settings.givenLimits.maxStreams !== undefined;
  return !(isCall && isCongested(streams)) && hasMemoryFor(frame, streams, Share.NEW_WORK, unstartedBytes);
}
