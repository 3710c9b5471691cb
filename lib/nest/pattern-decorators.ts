import { UseInterceptors } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { shaped } from '../messaging/options/check.js';
import { type HandlerOptions, ROUTE_SETTINGS } from '../messaging/options/route-options.js';
import type { RouteKind } from '../messaging/responder/route.js';
import { ANY_ROUTE } from '../messaging/responder/router.js';
import { checkWitnessIsInnermost, connectWitness } from './connect-witness.js';
import { addTraits, parameterTypes, payloadIndex, traitsOf } from './handler-traits.js';
import { RSOCKET } from './nest-platform.js';
import { joinRegistration } from './registration.js';

type Routes = string | readonly string[];

function ownPattern(kind: RouteKind, routes: Routes | undefined, transportId: symbol): MethodDecorator {
  joinRegistration();
  return (target, key, descriptor) => {
    MessagePattern(routes ?? ANY_ROUTE, transportId)(target, key, descriptor);
    addTraits(descriptor.value as object, { kind, matchesAll: routes === undefined });
  };
}

/**
 * Handles a channel. The payload is an `Inbound` of the requester's items, and the result is sent back as for
 * `@MessagePattern`.
 */
export function ChannelPattern(route: Routes, transportId: symbol = RSOCKET): MethodDecorator {
  return (target, key, descriptor) => {
    ownPattern('channel', route, transportId)(target, key, descriptor);
    // The declared type is that of the stream, and says nothing of its items.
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

/** Sets a handler's concurrency, overflow policy, prefetch or decoding. Several on one handler add up. */
export function RouteOptions(settings: HandlerOptions): MethodDecorator {
  shaped(ROUTE_SETTINGS)(settings, '@RouteOptions');
  return (_target, _key, { value }) =>
    addTraits(value as object, { settings: { ...traitsOf(value as object).settings, ...settings } });
}
