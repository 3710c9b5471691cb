import { decodeFrame } from '../frames/decode-frame.js';
import { Flag, type Frame, FrameType } from '../frames/frame.js';
import { ITEM_OVERHEAD_BYTES } from './settings.js';

/**
 * Holds what a client sends while its SETUP is judged. Answers to the server's own requests pass, so that a connect
 * handler can await one.
 */
export class SetupGate {
  bytes = 0;
  private readonly held: Uint8Array[] = [];

  /** Keeps a copy of the frame if it has to wait. The echo of a KEEPALIVE tells a client that it was accepted. */
  holds(frame: Frame, encoded: Uint8Array): boolean {
    const waits =
      frame.streamId % 2 === 1 ||
      frame.type === FrameType.METADATA_PUSH ||
      (frame.type === FrameType.KEEPALIVE && (frame.flags & Flag.RESPOND) !== 0) ||
      // A close must not overtake the events before it.
      (frame.type === FrameType.ERROR && frame.streamId === 0);
    if (!waits) return false;
    this.held.push(new Uint8Array(encoded));
    this.bytes += encoded.length + ITEM_OVERHEAD_BYTES;
    return true;
  }

  *frames(): Generator<Frame> {
    for (const encoded of this.held) yield decodeFrame(encoded)!;
  }
}
