import { PARAMTYPES_METADATA, ROUTE_ARGS_METADATA } from '@nestjs/common/constants.js';
import { PATTERN_EXTRAS_METADATA } from '@nestjs/microservices/constants.js';
import { RpcParamtype } from '@nestjs/microservices/enums/rpc-paramtype.enum.js';
import type { HandlerOptions } from '../messaging/options/route-options.js';
import type { RouteKind } from '../messaging/responder/route.js';
import type { Expectation } from '../messaging/wire/wire.js';

/** What this library's decorators know of a handler. Nest passes it to the server among the pattern's extras. */
export interface HandlerTraits {
  /** Set for the kinds that Nest has no decorator for. */
  readonly kind?: RouteKind;
  /** A connect or push handler without a route, which no prefix narrows. */
  readonly matchesAll?: boolean;
  readonly settings?: HandlerOptions;
  /** Set on the handlers of an `@RSocketController`. */
  readonly declared?: Expectation;
  /** Set on any handler whose payload has a declared type that is not text. */
  readonly takesValue?: boolean;
  /** These run at start-up, when all decorators have been applied, and throw if they don't fit together. */
  readonly check?: () => void;
  readonly checkController?: () => void;
}

export interface Extras {
  readonly rsocket?: HandlerTraits;
}

export function traitsOf(method: object): HandlerTraits {
  return (Reflect.getMetadata(PATTERN_EXTRAS_METADATA, method) as Extras | undefined)?.rsocket ?? {};
}

export function addTraits(method: object, traits: HandlerTraits): void {
  const extras = Reflect.getMetadata(PATTERN_EXTRAS_METADATA, method) as Extras | undefined;
  Reflect.defineMetadata(PATTERN_EXTRAS_METADATA, { ...extras, rsocket: { ...extras?.rsocket, ...traits } }, method);
}

export function parameterTypes(prototype: object, key: string | symbol): unknown[] | undefined {
  return Reflect.getMetadata(PARAMTYPES_METADATA, prototype, key) as unknown[] | undefined;
}

export function payloadType(prototype: object, key: string): unknown {
  return parameterTypes(prototype, key)?.[payloadIndex(prototype, key) ?? -1];
}

/** The position of the parameter that takes the whole payload, if there is one. */
export function payloadIndex(prototype: object, key: string | symbol): number | undefined {
  type Parameters = Record<string, { index: number; data?: unknown }> | undefined;
  const parameters = Reflect.getMetadata(ROUTE_ARGS_METADATA, prototype.constructor, key) as Parameters;
  if (!parameters) return 0;
  return Object.entries(parameters).find(
    ([name, { data }]) => name.startsWith(`${RpcParamtype.PAYLOAD}:`) && !data,
  )?.[1].index;
}
