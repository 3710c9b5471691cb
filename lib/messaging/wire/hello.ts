import type { ByteReader } from '../../frames/byte-reader.js';
import { ByteWriter } from '../../frames/byte-writer.js';
import { readEntries } from '../../metadata/composite.js';
import { type PeerTraits, RequestOrder } from '../../protocol/link/output-scheduler.js';
import type { Limits } from '../../protocol/settings.js';

/** The entry by which two ends learn that both are this library. docs/architecture.md has its layout. */
export const HELLO_MIME_TYPE = 'message/x.nestjs-rsocket.hello';

/** A request's time left, as four bytes of milliseconds. Only for an end whose hello is of version 2 or later. */
export const DEADLINE_MIME_TYPE = 'message/x.nestjs-rsocket.deadline';

export interface Hello extends PeerTraits {
  readonly from: 'client' | 'server';
}

const VERSION = 3;
const FIXED_BYTES = 11;
const KIB = 1024;
/** More unfinished payloads at once would only make each of them later. */
const MAX_EXTRA_BYTES = 64 * KIB * KIB;

/** Of an end that has not said more than that it is this library. Its routes may depend on the order of requests. */
export const FIRST_VERSION: PeerTraits = { isOurs: true, hasWindow: false, order: RequestOrder.ALL };
/** Of a server whose hello has yet to come, but that the option `peerKind` says is this library. */
export const PRESUMED: PeerTraits = { ...FIRST_VERSION, hasWindow: undefined };

export function encodeHello(from: Hello['from'], limits: Required<Limits>, order: RequestOrder): Uint8Array {
  const inKib = (bytes: number): number => Math.min(0xffffffff, Math.floor(bytes / KIB));
  return new ByteWriter(FIXED_BYTES)
    .uint8(VERSION)
    .uint8(from === 'server' ? 1 : 0)
    .uint8(order)
    .uint32(inKib(limits.maxReassemblyBytes))
    .uint32(inKib(Math.min(limits.maxMemoryBytes / 8, MAX_EXTRA_BYTES)))
    .view();
}

/** Most peers say the same, and their connections then share it. */
let latest: Hello | undefined;

/** A later version says the same and may say more. */
export function readHello(content: ByteReader): Hello | undefined {
  const version = content.remaining >= 2 ? content.uint8() : 0;
  if (version === 0) return undefined;
  const from = content.uint8() ? 'server' : 'client';
  if (version === 1 || content.remaining < 9) return { ...FIRST_VERSION, from };
  const order = Math.min(content.uint8(), RequestOrder.ALL) as RequestOrder;
  const room = { totalBytes: content.uint32() * KIB, extraBytes: content.uint32() * KIB };
  const isSame = latest?.room!.totalBytes === room.totalBytes && latest.room!.extraBytes === room.extraBytes;
  const hasWindow = version >= 3;
  if (!isSame || latest!.from !== from || latest!.order !== order || latest!.hasWindow !== hasWindow)
    latest = { from, isOurs: true, hasWindow, order, room };
  return latest;
}

/**
 * SETUP is written before the server's kind is known, so its strings go bare, and this says which did.
 * @param bare For each entry that holds a value, in order.
 */
export function writeBareEntries(writer: ByteWriter, bare: readonly boolean[]): void {
  const bits = new Uint8Array((bare.lastIndexOf(true) + 8) >> 3);
  bare.forEach((isBare, n) => isBare && (bits[n >> 3] |= 1 << (n & 7)));
  writer.uint16(bits.length).append(bits);
}

/** A bit for each entry, if the composite metadata has a hello that says. */
export function findBareEntries(metadata: Uint8Array | undefined): Uint8Array | undefined {
  let bits: Uint8Array | undefined;
  const onEntry = (mimeType: string, content: ByteReader): void => {
    if (mimeType === HELLO_MIME_TYPE && readHello(content)?.room && content.remaining >= 2)
      bits = content.slice(content.uint16());
  };
  if (metadata) readEntries(metadata, { onEntry });
  return bits;
}
