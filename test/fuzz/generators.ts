import { type Credentials, encodeComposite, encodeCredentials, encodeRouting, MimeType } from 'nestjs-rsocket/core';
import { carriesCredit, Flag, type Frame, FrameType, MAX_UINT31 } from '../../lib/frames/frame.js';
import type { Random } from './random.js';

const PIECES = ['a', 'b', 'id', '7', '.', '.', '*', '**', '{', '}', '{x}', '{*rest}', '{n:\\d+}', ':', '?', '%2E'];
const ODD_PIECES = ['%', '\\', '/', 'é', '😀', '\n', '\0', '__proto__', '(', '[', '+', '"'];

/** Text that is close to a route or to a pattern. */
export function anyText(random: Random, maxPieces = 12) {
  const length = random.size(maxPieces);
  return Array.from({ length }, () => random.pick(random.oneIn(5) ? ODD_PIECES : PIECES)).join('');
}

export function anyUint31(random: Random) {
  return random.pick([0, 1, 2, MAX_UINT31, MAX_UINT31 - 1, random.size(MAX_UINT31)]);
}

export function anyCredentials(random: Random): Credentials {
  return random.pick<Credentials>([
    { type: 'bearer', token: anyText(random) },
    { type: 'simple', username: anyText(random), password: anyText(random) },
    { type: 'custom', name: random.oneIn(2) ? 2 + random.below(126) : 'x.key', data: random.bytes(random.size(20)) },
  ]);
}

export function anyEntries(random: Random) {
  const types = [...Object.values(MimeType), 'x', 'tenant', '__proto__', 'n'.repeat(128)];
  return Array.from({ length: random.size(4) }, () => {
    const mimeType = random.pick(types);
    if (mimeType === MimeType.ROUTING) return { mimeType, content: encodeRouting(anyText(random)) };
    if (mimeType === MimeType.AUTHENTICATION) return { mimeType, content: encodeCredentials(anyCredentials(random)) };
    return { mimeType, content: random.oneIn(2) ? random.bytes(random.size(40)) : Uint8Array.of(0x81) };
  });
}

/** A valid frame of any type, with the flags that decoding it gives. */
export function anyFrame(random: Random): Frame {
  const type = random.pick(Object.values(FrameType));
  const data = random.bytes(random.size(300));
  const metadata = random.oneIn(2) ? encodeComposite(anyEntries(random)) : undefined;
  const header = { streamId: anyUint31(random), flags: random.below(0x80) };
  const withMetadata = { ...header, flags: header.flags | (metadata ? Flag.METADATA : 0), metadata };
  const position = () => random.size(2 ** 21 - 1) * 2 ** 32 + random.below(2 ** 32);
  const version = { majorVersion: random.pick([1, 1, 0, 0xffff]), minorVersion: random.size(0xffff) };
  switch (type) {
    case FrameType.SETUP: {
      const token = random.oneIn(2) ? random.bytes(random.size(40)) : undefined;
      return {
        ...{ type, ...withMetadata, ...version, token, data },
        flags: withMetadata.flags | (token ? Flag.RESUME : 0),
        keepAliveMs: anyUint31(random),
        maxLifetimeMs: anyUint31(random),
        metadataMimeType: random.pick([...Object.values(MimeType), '']),
        dataMimeType: random.pick([...Object.values(MimeType), 'm'.repeat(255)]),
      };
    }
    case FrameType.LEASE:
      return { type, ...withMetadata, ttlMs: anyUint31(random), requests: anyUint31(random) };
    case FrameType.KEEPALIVE:
      return { type, ...header, flags: random.below(0x100), position: position(), data };
    case FrameType.REQUEST_N:
      return { type, ...header, requestN: anyUint31(random) };
    case FrameType.CANCEL:
      return { type, ...header };
    case FrameType.ERROR:
      return { type, ...header, code: random.pick([1, 4, 0x101, 0x102, 0x201, 0x202, random.below(2 ** 32)]), data };
    case FrameType.METADATA_PUSH:
      return { type, ...header, flags: header.flags | Flag.METADATA, metadata: metadata ?? data };
    case FrameType.RESUME: {
      const positions = { lastReceivedPosition: position(), firstAvailablePosition: position() };
      return { type, ...header, ...version, token: data, ...positions };
    }
    case FrameType.RESUME_OK:
      return { type, ...header, position: position() };
    case FrameType.EXT:
      return { type, ...header, extendedType: anyUint31(random), data };
    default: {
      const flags = withMetadata.flags | (random.oneIn(3) ? Flag.FOLLOWS : 0);
      return { type, ...withMetadata, flags, requestN: carriesCredit(type) ? anyUint31(random) : 0, data };
    }
  }
}
