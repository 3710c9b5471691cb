// A server's WebSocket messages have no mask, so its frames need only another header each. `ws` makes two writes of each,
// which cost several times what the rest of a small item does. It queues nothing itself unless it compresses.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { readUint24 } from '../frames/bytes.js';
import { LENGTH_BYTES } from '../frames/frame.js';

/** The most that a length of two bytes can say. */
export const MAX_CHUNK_BYTES = 0xffff;
/** The first byte of a whole binary message. */
const BINARY_MESSAGE = 0x82;
const MAX_SHORT_BYTES = 125;

/** The last buffer, if the kernel took all of it at once. A new one for each write brings on full collections. */
let spare: Buffer | undefined;

/** Writes each frame of a chunk as a message, all in one write. */
export function writeMessages(socket: Duplex, chunk: Uint8Array): void {
  // The frames are moved within the buffer, which needs no view of each. So they start behind their places.
  const offset = Math.ceil(chunk.length / MAX_SHORT_BYTES);
  const size = offset + chunk.length;
  const buffer = spare && spare.length >= size && spare.length <= 4 * size ? spare : Buffer.allocUnsafe(size);
  let to = 0;
  spare = undefined;
  buffer.set(chunk, offset);
  for (let from = 0; from < chunk.length;) {
    const length = readUint24(chunk, from);
    buffer[to++] = BINARY_MESSAGE;
    buffer[to++] = Math.min(length, MAX_SHORT_BYTES + 1);
    if (length > MAX_SHORT_BYTES) to = buffer.writeUInt16BE(length, to);
    from += LENGTH_BYTES;
    buffer.copyWithin(to, offset + from, offset + (from += length));
    to += length;
  }
  socket.write(buffer.subarray(0, to));
  // Any other stream may keep what it was given.
  if (socket.writableLength === 0 && socket.constructor === Socket) spare = buffer;
}
