export * from './common-exports.js';
export { RSocketClient, type RSocketClientOptions } from './messaging/client/browser-client.js';
export { cborCodec } from './messaging/codecs/cbor-codec.js';
export type { HandlerDefinition, Handlers } from './messaging/responder/handlers.js';
export { RSocketError } from './protocol/errors.js';
