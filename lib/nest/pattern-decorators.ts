import { randomUUID } from 'node:crypto';
import { UseInterceptors } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { shaped } from '../messaging/options/check.js';
import { ROUTE_SETTINGS } from '../messaging/options/messaging-options.js';
import type { RouteKind, HandlerOptions } from '../messaging/responder/route.js';
import { checkWitnessIsInnermost, connectWitness } from './connect-witness.js';
import { addTraits, parameterTypes, payloadIndex } from './handler-traits.js';
import { RSOCKET } from './nest-platform.js';

type Routes = string | readonly string[];

function ownPattern(kind: RouteKind, routes: Routes | undefined, transportId: symbol): MethodDecorator {
  return (target, key, descriptor) => {
    // Nest gives a strategy without a transportId every handler. Under this pattern, nobody can call it there.
    MessagePattern(`rsocket-${kind}-${randomUUID()}`, transportId)(target, key, descriptor);
    addTraits(descriptor.value as object, { own: { kind, routes: routes === undefined ? routes : [routes].flat() } });
  };
}

/**
 * Handles a channel. The payload is an `Inbound` of the requester's items, and the result is sent back as for
 * `@MessagePattern`.
 */
export function ChannelPattern(route: Routes, transportId: symbol = RSOCKET): MethodDecorator {
  return (target, key, descriptor) => {
    ownPattern('channel', route, transportId)(target, key, descriptor);
    // A global ValidationPipe would otherwise take the Inbound for a DTO, and hand on a broken copy.
    const types = parameterTypes(target, key);
    const index = payloadIndex(target, key);
    if (types && index !== undefined && index < types.length) types[index] = Object;
  };
}

/**
 * Handles SETUP: throwing refuses the connection, whatever a filter makes of the error. Without a route it matches
 * every SETUP. Once a server has a connect handler, it refuses a SETUP that matches none.
 */
export function ConnectPattern(route?: Routes, transportId: symbol = RSOCKET): MethodDecorator {
  return (target, key, descriptor) => {
    ownPattern('connect', route, transportId)(target, key, descriptor);
    UseInterceptors(connectWitness)(target, key, descriptor);
    const method = descriptor.value as object;
    addTraits(method, { check: () => checkWitnessIsInnermost(method, `${target.constructor.name}.${String(key)}`) });
  };
}

/** Handles METADATA_PUSH. The payload is the pushed metadata, by name. Without a route it matches every push. */
export function PushPattern(route?: Routes, transportId: symbol = RSOCKET): MethodDecorator {
  return ownPattern('push', route, transportId);
}

/** Sets a handler's concurrency, overflow policy, prefetch or decoding. */
export function RouteOptions(settings: HandlerOptions): MethodDecorator {
  shaped(ROUTE_SETTINGS)(settings, '@RouteOptions');
  return (_target, _key, descriptor) => addTraits(descriptor.value as object, { settings });
}
