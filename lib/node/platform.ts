import { cborCodec } from '../messaging/codecs/cbor-codec.js';
import type { Platform } from '../messaging/config.js';
import { CompactWire } from './compact/compact-wire.js';
import { announcerFor, readingCall } from './reading-call.js';
import { NODE_RUNTIME } from './runtime.js';

/** The compact encoding is made for Node's own Buffer and for V8. */
const isNode = !('bun' in process.versions || 'deno' in process.versions);

export const NODE_PLATFORM: Platform = {
  codecs: [cborCodec],
  runtime: NODE_RUNTIME,
  announcerFor: (after) => announcerFor(readingCall(), after),
  CompactWire: isNode ? CompactWire : undefined,
};
