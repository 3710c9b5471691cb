import type { Transport } from './contract.js';

// Written apart from the library's parser, so that a fault there can't hide itself.

const TYPES = [
  'RESERVED',
  'SETUP',
  'LEASE',
  'KEEPALIVE',
  'REQUEST_RESPONSE',
  'REQUEST_FNF',
  'REQUEST_STREAM',
  'REQUEST_CHANNEL',
  'REQUEST_N',
  'CANCEL',
  'PAYLOAD',
  'ERROR',
  'METADATA_PUSH',
  'RESUME',
  'RESUME_OK',
] as const;

export const FOLLOWS = 0x80;
export const RESPOND = 0x80;
export const COMPLETE = 0x40;
export const NEXT = 0x20;

export type FrameType = (typeof TYPES)[number];

export interface Frame {
  type: FrameType;
  streamId: number;
  flags: number;
  /** All after the header. */
  body: Buffer;
}

/** Picks the frames out of one direction of a TCP or WebSocket connection. */
export class FrameReader {
  private unread = Buffer.alloc(0);
  private upgraded = false;
  private message: Uint8Array[] = [];

  constructor(
    private readonly transport: Transport,
    private readonly onFrame: (frame: Frame) => void,
  ) {}

  read(chunk: Buffer): void {
    // A copy, so that unmasking leaves the relayed bytes alone.
    this.unread = Buffer.concat([this.unread, chunk]);
    for (let used; (used = this.transport === 'tcp' ? this.prefixed() : this.webSocket()) > 0;) {
      this.unread = this.unread.subarray(used);
    }
  }

  private prefixed(): number {
    if (this.unread.length < 3) return 0;
    const end = 3 + this.unread.readUIntBE(0, 3);
    if (this.unread.length < end) return 0;
    this.deliver(this.unread.subarray(3, end));
    return end;
  }

  private webSocket(): number {
    const bytes = this.unread;
    if (!this.upgraded) {
      const blankLine = bytes.indexOf('\r\n\r\n');
      this.upgraded = blankLine >= 0;
      return this.upgraded ? blankLine + 4 : 0;
    }
    if (bytes.length < 2) return 0;
    const short = bytes[1] & 0x7f;
    const maskAt = short === 127 ? 10 : short === 126 ? 4 : 2;
    const start = maskAt + (bytes[1] & 0x80 ? 4 : 0);
    if (bytes.length < start) return 0;
    const end = start + (short === 127 ? bytes.readUIntBE(4, 6) : short === 126 ? bytes.readUInt16BE(2) : short);
    if (bytes.length < end) return 0;
    const isControl = bytes[0] & 0x08;
    if (isControl) return end;

    const part = bytes.subarray(start, end);
    if (start > maskAt) for (let at = 0; at < part.length; at++) part[at] ^= bytes[maskAt + (at & 3)];
    this.message.push(part);
    if (bytes[0] & 0x80) this.deliver(Buffer.concat(this.message.splice(0)));
    return end;
  }

  private deliver(bytes: Buffer): void {
    const typeAndFlags = bytes.readUInt16BE(4);
    const type = TYPES[typeAndFlags >> 10];
    this.onFrame({ type, streamId: bytes.readUInt32BE(0), flags: typeAndFlags & 0x3ff, body: bytes.subarray(6) });
  }
}
