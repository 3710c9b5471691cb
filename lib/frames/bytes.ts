interface NativeBuffer {
  allocUnsafe(size: number): Uint8Array;
  from(buffer: ArrayBufferLike, offset: number, length: number): Uint8Array;
}

const native = (globalThis as { Buffer?: NativeBuffer }).Buffer;

export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** Memory that the caller must fill completely. Node's pool is several times faster than a fresh array. */
export function allocate(size: number): Uint8Array {
  return native ? native.allocUnsafe(size) : new Uint8Array(size);
}

/** True for arrays of any realm: `instanceof` fails across Jest's sandbox and across frames of a page. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array';
}

/** A socket's chunk. A larger buffer is not kept alive for the sake of `viewOf`. */
const MAX_REMEMBERED_BYTES = 64 * 1024;
let viewed: Uint8Array = NO_BYTES;
let viewedBuffer: ArrayBufferLike = NO_BYTES.buffer;

/** A plain view of a part. Asking an array for its buffer is slow, and most frames come from the same chunk as the last. */
export function viewOf(bytes: Uint8Array, start: number, size: number): Uint8Array {
  if (bytes !== viewed) {
    const { buffer } = bytes;
    if (buffer.byteLength > MAX_REMEMBERED_BYTES) return new Uint8Array(buffer, bytes.byteOffset + start, size);
    viewed = bytes;
    viewedBuffer = buffer;
  }
  return new Uint8Array(viewedBuffer, bytes.byteOffset + start, size);
}

/** The same bytes, copied if they would keep a network chunk alive that is over so many times as large. */
export function detach(bytes: Uint8Array, factor = 4): Uint8Array {
  return bytes.length * factor < bytes.buffer.byteLength ? new Uint8Array(bytes) : bytes;
}

/** Bytes for an application to keep: a Buffer where the platform has one. */
export function toUserBytes(bytes: Uint8Array): Uint8Array {
  const kept = detach(bytes);
  return native ? native.from(kept.buffer, kept.byteOffset, kept.length) : kept;
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  if (parts.length === 1) return parts[0];
  let size = 0;
  for (const part of parts) size += part.length;
  const joined = allocate(size);
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

export function readUint16(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 8) | bytes[at + 1];
}

export function readUint24(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2];
}

/** Leaves out the top bit, which the protocol reserves. */
export function readUint31(bytes: Uint8Array, at: number): number {
  return ((bytes[at] & 0x7f) << 24) | readUint24(bytes, at + 1);
}

export function readUint32(bytes: Uint8Array, at: number): number {
  return bytes[at] * 0x1000000 + readUint24(bytes, at + 1);
}

/** Exact up to 2^53, which a connection at 10 Gbit/s reaches after 83 days. */
export function readUint63(bytes: Uint8Array, at: number): number {
  return readUint31(bytes, at) * 2 ** 32 + readUint32(bytes, at + 4);
}

export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
