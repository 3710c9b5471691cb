import { ByteWriter } from '../../frames/byte-writer.js';
import type { Chunk } from './small-frames.js';

/** A batch is written out when it reaches this size, so that the peer can start on it. */
export const BATCH_BYTES = 32 * 1024;
/** A payload that is larger than this gets memory, and a lane, of its own. */
export const SMALL_BYTES = 48 * 1024;

export interface BatchOwner {
  /** Takes its frames out of the batch. */
  seal(): void;
}

/** All connections encode into this one buffer, so an idle one holds none. It is copied out when it changes hands. */
export const batch = {
  owner: undefined as BatchOwner | undefined,
  writer: new ByteWriter(BATCH_BYTES + SMALL_BYTES),
  frames: 0,
  /** Requests and last replies. */
  calls: 0,
  events: 0,
  controlBytes: 0,

  /** @param isLent Gives the bytes without a copy, to be used before anything else is written. */
  take(isLent: boolean): Chunk {
    const { writer, frames, events, controlBytes } = this;
    const bytes = isLent ? writer.view() : writer.take();
    writer.length = 0;
    this.owner = undefined;
    this.frames = this.calls = this.events = this.controlBytes = 0;
    return { bytes, frames, events, controlBytes };
  },
};
