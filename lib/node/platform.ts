import { AsyncResource } from 'node:async_hooks';
import { cborCodec } from '../messaging/codecs/cbor-codec.js';
import type { Platform } from '../messaging/endpoint.js';

export const NODE_PLATFORM: Platform = {
  codecs: [cborCodec],
  bindScope(task: () => void): () => void {
    const scope = new AsyncResource('RSocketStream');
    return () => scope.runInAsyncScope(task);
  },
};
