import { ByteReader } from './byte-reader.js';
import { carriesCredit, Flag, type Frame, FrameType, frameTypeName, HEADER_BYTES, MalformedError } from './frame.js';

/**
 * Decodes one frame, without its length prefix. Byte fields are views of `bytes`.
 * Gives nothing for a frame that is not understood but says that it may be ignored.
 */
export function decodeFrame(bytes: Uint8Array, start = 0, end: number = bytes.length): Frame | undefined {
  try {
    return readFrame(new ByteReader('A frame', bytes, start, end));
  } catch (error) {
    if (end - start >= HEADER_BYTES && (bytes[start + 4] << 8) & Flag.IGNORE) return undefined;
    throw error;
  }
}

/** The type of the frame that begins with these bytes. */
export function typeOf(header: Uint8Array): number {
  return header[4] >>> 2;
}

function readFrame(reader: ByteReader): Frame {
  const streamId = reader.uint31();
  const word = reader.uint16();
  const type = word >>> 10;
  const flags = word & 0x3ff;
  switch (type) {
    case FrameType.PAYLOAD:
    case FrameType.REQUEST_RESPONSE:
    case FrameType.REQUEST_FNF:
    case FrameType.REQUEST_STREAM:
    case FrameType.REQUEST_CHANNEL: {
      const requestN = carriesCredit(type) ? reader.uint31() : 0;
      return { type, flags, streamId, requestN, metadata: readMetadata(reader, flags), data: reader.slice() };
    }
    default:
      return readControlFrame(reader, type, flags, streamId);
  }
}

function readControlFrame(reader: ByteReader, type: number, flags: number, streamId: number): Frame {
  switch (type) {
    case FrameType.REQUEST_N:
      return { type, flags, streamId, requestN: reader.uint31() };
    case FrameType.CANCEL:
      return { type, flags, streamId };
    case FrameType.ERROR:
      return { type, flags, streamId, code: reader.uint32(), data: reader.slice() };
    case FrameType.KEEPALIVE:
      return { type, flags, streamId, position: reader.uint63(), data: reader.slice() };
    case FrameType.METADATA_PUSH:
      // Several peers leave the METADATA flag out.
      return { type, flags, streamId, metadata: reader.slice() };
    case FrameType.LEASE:
      return {
        type,
        flags,
        streamId,
        ttlMs: reader.uint31(),
        requests: reader.uint31(),
        metadata: flags & Flag.METADATA ? reader.slice() : undefined,
      };
    case FrameType.SETUP:
      return {
        type,
        flags,
        streamId,
        majorVersion: reader.uint16(),
        minorVersion: reader.uint16(),
        keepAliveMs: reader.uint31(),
        maxLifetimeMs: reader.uint31(),
        token: flags & Flag.RESUME ? reader.slice(reader.uint16()) : undefined,
        metadataMimeType: reader.text(reader.uint8()),
        dataMimeType: reader.text(reader.uint8()),
        metadata: readMetadata(reader, flags),
        data: reader.slice(),
      };
    case FrameType.RESUME:
      return {
        type,
        flags,
        streamId,
        majorVersion: reader.uint16(),
        minorVersion: reader.uint16(),
        token: reader.slice(reader.uint16()),
        lastReceivedPosition: reader.uint63(),
        firstAvailablePosition: reader.uint63(),
      };
    case FrameType.RESUME_OK:
      return { type, flags, streamId, position: reader.uint63() };
    case FrameType.EXT:
      return { type, flags, streamId, extendedType: reader.uint31(), data: reader.slice() };
    default:
      throw new MalformedError(`A frame has the unknown ${frameTypeName(type)}.`);
  }
}

function readMetadata(reader: ByteReader, flags: number): Uint8Array | undefined {
  return flags & Flag.METADATA ? reader.slice(reader.uint24()) : undefined;
}
