import { cborCodec } from '../messaging/codecs/cbor-codec.js';
import type { Platform } from '../messaging/config.js';
import { NODE_RUNTIME } from './runtime.js';

export const NODE_PLATFORM: Platform = { codecs: [cborCodec], runtime: NODE_RUNTIME };
