import { carriesCredit, Flag, FrameType, HEADER_BYTES, LENGTH_BYTES, type PayloadFrame } from './frame.js';

/**
 * Cuts a request or a PAYLOAD into frames of at most `maxBytes`, metadata first. The parts are views.
 * A number that is passed to `next` is the size from there on.
 */
export function* fragment(whole: PayloadFrame, maxBytes: number): Generator<PayloadFrame, void, number | undefined> {
  let { type, metadata, data } = whole;
  const isBareCompletion = type === FrameType.PAYLOAD && !(whole.flags & Flag.NEXT);
  for (let follows = true; follows; type = FrameType.PAYLOAD) {
    let room = maxBytes - HEADER_BYTES - (carriesCredit(type) ? 4 : 0) - (metadata ? LENGTH_BYTES : 0);
    const metadataPart = metadata?.subarray(0, room);
    metadata = metadata && metadata.length > room ? metadata.subarray(room) : undefined;
    room -= metadataPart?.length ?? 0;
    const dataPart = data.subarray(0, room);
    data = data.subarray(dataPart.length);
    follows = metadata !== undefined || data.length > 0;
    // Java needs NEXT or COMPLETE on every PAYLOAD, and takes COMPLETE as the end even when FOLLOWS is set.
    const isItem = type === FrameType.PAYLOAD && (follows || !isBareCompletion);
    const ending = follows ? Flag.FOLLOWS : whole.flags & Flag.COMPLETE;
    const flags = (isItem ? Flag.NEXT : 0) | ending | (whole.flags & Flag.ANY_REQUEST);
    const { streamId, requestN } = whole;
    maxBytes = (yield { type, flags, streamId, requestN, metadata: metadataPart, data: dataPart }) ?? maxBytes;
  }
}
