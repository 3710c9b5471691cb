import { ByteWriter } from './byte-writer.js';
import {
  carriesCredit,
  Flag,
  type Frame,
  FrameType,
  LENGTH_BYTES,
  MAX_FRAME_BYTES,
  type PayloadFrameType,
  frameTypeName,
} from './frame.js';

/** Appends a request or a PAYLOAD with its length prefix. The caller has made sure that it fits in one frame. */
export function writePayloadFrame(
  writer: ByteWriter,
  type: PayloadFrameType,
  flags: number,
  streamId: number,
  requestN: number,
  metadata: Uint8Array | undefined,
  data: Uint8Array | string,
): void {
  const start = writer.beginSection();
  writer.uint32(streamId).uint16((type << 10) | flags | (metadata ? Flag.METADATA : 0));
  if (carriesCredit(type)) writer.uint32(requestN);
  if (metadata) writer.uint24(metadata.length).append(metadata);
  if (data.length > 0) writer.append(data);
  writer.endSection(start);
}

/** One frame with its length prefix. Flags that announce an optional field are set from that field. */
export function encodeFrame(frame: Frame): Uint8Array {
  const writer = new ByteWriter(64);
  if ('requestN' in frame && frame.type !== FrameType.REQUEST_N) {
    writePayloadFrame(writer, frame.type, frame.flags, frame.streamId, frame.requestN, frame.metadata, frame.data);
  } else {
    let flags = frame.flags;
    if ('metadata' in frame && frame.metadata) flags |= Flag.METADATA;
    if (frame.type === FrameType.SETUP && frame.token) flags |= Flag.RESUME;
    const start = writer.beginSection();
    writeBody(writer.uint32(frame.streamId).uint16((frame.type << 10) | flags), frame);
    writer.endSection(start);
  }
  if (writer.length - LENGTH_BYTES > MAX_FRAME_BYTES) {
    throw new RangeError(`${frameTypeName(frame.type)} can't be fragmented, and is over ${MAX_FRAME_BYTES} bytes.`);
  }
  return writer.view();
}

function writeBody(writer: ByteWriter, frame: Frame): void {
  switch (frame.type) {
    case FrameType.REQUEST_N:
      writer.uint32(frame.requestN);
      break;
    case FrameType.ERROR:
      writer.uint32(frame.code).append(frame.data);
      break;
    case FrameType.KEEPALIVE:
      writer.uint64(frame.position).append(frame.data);
      break;
    case FrameType.METADATA_PUSH:
      writer.append(frame.metadata);
      break;
    case FrameType.LEASE:
      writer.uint32(frame.ttlMs).uint32(frame.requests);
      if (frame.metadata) writer.append(frame.metadata);
      break;
    case FrameType.SETUP:
      writer.uint16(frame.majorVersion).uint16(frame.minorVersion);
      writer.uint32(frame.keepAliveMs).uint32(frame.maxLifetimeMs);
      if (frame.token) writer.uint16(frame.token.length).append(frame.token);
      writer.uint8(frame.metadataMimeType.length).append(frame.metadataMimeType);
      writer.uint8(frame.dataMimeType.length).append(frame.dataMimeType);
      if (frame.metadata) writer.uint24(frame.metadata.length).append(frame.metadata);
      writer.append(frame.data);
      break;
    case FrameType.RESUME:
      writer.uint16(frame.majorVersion).uint16(frame.minorVersion);
      writer.uint16(frame.token.length).append(frame.token);
      writer.uint64(frame.lastReceivedPosition).uint64(frame.firstAvailablePosition);
      break;
    case FrameType.RESUME_OK:
      writer.uint64(frame.position);
      break;
    case FrameType.EXT:
      writer.uint32(frame.extendedType).append(frame.data);
      break;
  }
}
