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
  /** The Standard Schema of its payload. */
  readonly schema?: unknown;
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
  return payloadParameter(prototype, key)?.index;
}

/** As `@Payload({ schema })` has it, or a pipe or a DTO class that is made of one. */
export function payloadSchema(prototype: object, key: string): unknown {
  const parameter = payloadParameter(prototype, key);
  const holders = [parameter, ...(parameter?.pipes ?? []), payloadType(prototype, key)] as (
    { schema?: unknown } | undefined
  )[];
  return holders.map((holder) => holder?.schema).find((schema) => '~standard' in Object(schema));
}

/** As its decorator has recorded it. */
interface DeclaredParameter {
  readonly index: number;
  readonly data?: unknown;
  readonly pipes?: readonly unknown[];
}

function payloadParameter(prototype: object, key: string | symbol): DeclaredParameter | undefined {
  const parameters = Reflect.getMetadata(ROUTE_ARGS_METADATA, prototype.constructor, key) as
    Record<string, DeclaredParameter> | undefined;
  if (!parameters) return { index: 0 };
  return Object.entries(parameters).find(
    ([name, { data }]) => name.startsWith(`${RpcParamtype.PAYLOAD}:`) && !data,
  )?.[1];
}
