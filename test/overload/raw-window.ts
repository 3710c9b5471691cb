// The hello and the window's frames, written from docs/architecture.md, for peers that break the rules.
import { encodeComposite } from 'nestjs-rsocket/core';
import { Flag, frame, hex, routed, type Seen } from '../support/raw-peer.js';

const NEED = 0x6e720001;
const GRANT = 0x6e720002;

export function hello(role: 'client' | 'server', version = 3) {
  const content = Buffer.concat([Uint8Array.of(version, role === 'server' ? 1 : 0), hex('00 00020000 00002000 0000')]);
  return encodeComposite([{ mimeType: 'message/x.nestjs-rsocket.hello', content }]);
}

export const helloSetup = () => ({ flags: Flag.METADATA, metadata: hello('client') });

function positions(extendedType: number, small: number, large: number) {
  const data = Buffer.alloc(16);
  data.writeBigUInt64BE(BigInt(small), 0);
  data.writeBigUInt64BE(BigInt(large), 8);
  return frame('EXT', 0, { flags: Flag.IGNORE, extendedType, data });
}

export const need = (small: number, large: number) => positions(NEED, small, large);
export const grant = (small: number, large: number) => positions(GRANT, small, large);

export function positionsOf({ data }: Seen) {
  return [0, 8].map((at) => Number(Buffer.from(data!).readBigUInt64BE(at)));
}

export function requestOf(type: 'REQUEST_FNF' | 'REQUEST_RESPONSE', streamId: number, route: string, data: Uint8Array) {
  const flags = data.length > 48 * 1024 ? Flag.LARGE_REQUEST : Flag.SMALL_REQUEST;
  return frame(type, streamId, { flags, metadata: routed(route), data });
}
