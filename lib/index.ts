export * from './common-exports.js';
export type { TypedPatterns } from './messaging/contract.js';
export { ClientRSocket, type ClientRSocketOptions } from './nest/client-rsocket.js';
export { EachItemPipe } from './nest/each-item-pipe.js';
export { RSOCKET } from './nest/nest-platform.js';
export { Auth, Cursor, Metadata, Peer, RouteParam } from './nest/param-decorators.js';
export { ChannelPattern, ConnectPattern, PushPattern, RouteOptions } from './nest/pattern-decorators.js';
export { RSocketContext } from './nest/rsocket-context.js';
export { RSocketController, type RSocketControllerOptions } from './nest/rsocket-controller.js';
export { RSocketException } from './nest/rsocket-exception.js';
export {
  type ServerEvents,
  ServerRSocket,
  type ServerRSocketOptions,
  type ServerStatus,
} from './nest/server-rsocket.js';
export { TopicsModule } from './nest/topics-module.js';
export type { DnsOptions } from './node/dns.js';
export type { TopicSubscription } from './topics/topic-subscription.js';
export { Topics, type TopicsOptions } from './topics/topics.js';
