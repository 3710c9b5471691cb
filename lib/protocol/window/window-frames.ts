// The request window, by which two ends of this library keep requests at their sender until there is room for them.
// docs/architecture.md defines the frames.
import { ByteWriter } from '../../frames/byte-writer.js';
import { readUint63 } from '../../frames/bytes.js';
import { type ExtensionFrame, Flag, FrameType, type PayloadFrame, type PayloadInit } from '../../frames/frame.js';
import { utf8Length } from '../../frames/utf8.js';
import { SMALL_BYTES } from '../link/frame-batch.js';

/** What a request costs beside its payload, so that a window also bounds the number of requests. */
export const REQUEST_BYTES = 512;
/** The credit for small requests that each end has from the start. There is none for large ones. */
export const FIRST_CREDIT_BYTES = 64 * 1024;

/** Small and large requests have separate credit, so that a small call never waits for an upload. */
export type SizeFlag = typeof Flag.SMALL_REQUEST | typeof Flag.LARGE_REQUEST;

/** The extended types of the window's frames. */
export const WindowFrame = {
  /** The sender needs its limits raised to these positions. It is always answered. */
  NEED: 0x6e720001,
  /** The sender may go up to these positions. */
  GRANT: 0x6e720002,
  /** As GRANT, and the receiver has stopped making progress, so the requests that wait should fail. */
  STALLED: 0x6e720003,
} as const;

/** Positions count the cost of all requests of one size since the connection was set up. */
export interface Positions {
  readonly small: number;
  readonly large: number;
}

export function windowFrame(extendedType: number, small: number, large: number): ExtensionFrame {
  const data = new ByteWriter(16).uint64(small).uint64(large).view();
  return { type: FrameType.EXT, flags: Flag.IGNORE, streamId: 0, extendedType, data };
}

export function readPositions({ streamId, data }: ExtensionFrame): Positions | undefined {
  return streamId === 0 && data.length >= 16 ? { small: readUint63(data, 0), large: readUint63(data, 8) } : undefined;
}

export function costOfRequest({ data, metadata }: PayloadInit): number {
  const dataBytes = typeof data === 'string' ? utf8Length(data) : (data?.length ?? 0);
  return REQUEST_BYTES + dataBytes + (metadata?.length ?? 0);
}

/** The costs of a request's fragments add up to that of the request. */
export function costOfFrame({ type, data, metadata }: PayloadFrame): number {
  return (type === FrameType.PAYLOAD ? 0 : REQUEST_BYTES) + data.length + (metadata?.length ?? 0);
}

export function sizeFlagFor(cost: number): SizeFlag {
  return cost > REQUEST_BYTES + SMALL_BYTES ? Flag.LARGE_REQUEST : Flag.SMALL_REQUEST;
}
