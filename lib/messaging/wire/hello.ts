import type { ByteReader } from '../../frames/byte-reader.js';
import { ByteWriter } from '../../frames/byte-writer.js';
import { type PeerTraits, RequestOrder } from '../../protocol/link/output-scheduler.js';
import type { Limits } from '../../protocol/settings.js';

/** The entry by which two ends learn that both are this library. docs/architecture.md has its layout. */
export const HELLO_MIME_TYPE = 'message/x.nestjs-rsocket.hello';

export interface Hello extends PeerTraits {
  readonly from: 'client' | 'server';
}

const VERSION = 2;
const KIB = 1024;
/** More unfinished payloads at once would only make each of them later. */
const MAX_EXTRA_BYTES = 64 * KIB * KIB;

/** Of an end that has not said more than that it is this library. Its routes may depend on the order of requests. */
export const FIRST_VERSION: PeerTraits = { isOurs: true, order: RequestOrder.ALL };

export function encodeHello(from: Hello['from'], limits: Required<Limits>, order: RequestOrder): Uint8Array {
  const inKib = (bytes: number): number => Math.min(0xffffffff, Math.floor(bytes / KIB));
  return new ByteWriter(11)
    .uint8(VERSION)
    .uint8(from === 'server' ? 1 : 0)
    .uint8(order)
    .uint32(inKib(limits.maxReassemblyBytes))
    .uint32(inKib(Math.min(limits.maxMemoryBytes / 8, MAX_EXTRA_BYTES)))
    .view();
}

/** A later version says the same and may say more. */
export function readHello(content: ByteReader): Hello | undefined {
  const version = content.remaining >= 2 ? content.uint8() : 0;
  if (version === 0) return undefined;
  const from = content.uint8() ? 'server' : 'client';
  if (version === 1 || content.remaining < 9) return { ...FIRST_VERSION, from };
  const order = Math.min(content.uint8(), RequestOrder.ALL) as RequestOrder;
  return {
    from,
    isOurs: true,
    order,
    room: { totalBytes: content.uint32() * KIB, extraBytes: content.uint32() * KIB },
  };
}
