// What every entry point with a client exports.
export type { ClientEvents, ClientStatus } from './messaging/client/client.js';
export type { Codec, DecodeContext } from './messaging/codecs/codec.js';
export type { Typed } from './messaging/contract.js';
export type { Source } from './messaging/flow/source.js';
export { Inbound, type InboundRecord } from './messaging/flow/inbound.js';
export type { ReconnectOptions, SetupPayload } from './messaging/options/client-options.js';
export { type PeerSetup, RSocketPeer } from './messaging/peer.js';
export { type CallOptions, RSocketRecord, RSocketRecordBuilder } from './messaging/record.js';
export type { PushOptions } from './messaging/requester/requester.js';
export type { HandlerOptions } from './messaging/options/route-options.js';
export type { CallContext } from './messaging/responder/route.js';
export type { MetadataMapping, MetadataValues } from './messaging/wire/metadata-names.js';
export type { Credentials } from './metadata/authentication.js';
export { MimeType } from './metadata/mime-types.js';
export type { ZipkinContext } from './metadata/zipkin.js';
export { ErrorCode } from './protocol/errors.js';
export type { Lease, LeaseLoad, LeaseOptions, LeaseStrategy } from './protocol/session/lease-options.js';
export type { Limits, ResumeOptions, RSocketLogger } from './protocol/settings.js';
