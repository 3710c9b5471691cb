import { Controller, type ScopeOptions } from '@nestjs/common';
import {
  CONTROLLER_WATERMARK,
  PARAMTYPES_METADATA,
  ROUTE_ARGS_METADATA,
  SCOPE_OPTIONS_METADATA,
} from '@nestjs/common/constants.js';
import { MetadataScanner } from '@nestjs/core';
import { PATTERN_METADATA } from '@nestjs/microservices/constants.js';
import type { Expectation } from '../messaging/wire/wire.js';
import { addTraits, payloadType, traitsOf } from './handler-traits.js';
import { joinRegistration } from './registration.js';

export interface RSocketControllerOptions extends ScopeOptions {
  /** Put before each handler's route, with a dot between. Object and number patterns are left alone. */
  prefix?: string;
}

type Method = (this: unknown, ...args: unknown[]) => unknown;
type Prototype = Record<string, Method>;

/** A handler's patterns before any controller's prefix, so that a subclass can replace its parent's. */
const WRITTEN = Symbol.for('nestjs-rsocket.patterns');

/**
 * `@Controller()`, and beyond it: a route prefix; `string` and `Buffer` parameters get exactly what other libraries
 * sent; an `HttpException` that no filter takes keeps its status and messages.
 */
export function RSocketController(prefixOrOptions?: string | RSocketControllerOptions): ClassDecorator {
  const { prefix = '', ...scope } =
    typeof prefixOrOptions === 'string' ? { prefix: prefixOrOptions } : (prefixOrOptions ?? {});
  joinRegistration();
  return (controller) => {
    // A `@Controller('path')` beside this one keeps the path, host and version of its HTTP routes.
    if (!Reflect.hasOwnMetadata(CONTROLLER_WATERMARK, controller)) Controller(scope)(controller);
    else if (scope.scope !== undefined) Reflect.defineMetadata(SCOPE_OPTIONS_METADATA, scope, controller);
    const prototype = controller.prototype as Prototype;
    for (const key of new MetadataScanner().getAllMethodNames(prototype)) {
      if (!Reflect.hasMetadata(PATTERN_METADATA, prototype[key])) continue;
      const method = copyMethod(prototype, key, prototype[key]);
      addTraits(method, {
        declared: declaredPayload(prototype, key),
        checkController: () => checkScope(controller, scope),
      });
      if (!traitsOf(method).matchesAll) addPrefix(method, prefix);
    }
  };
}

/** A `@Controller()` that is applied later replaces the scope, and requests would share one instance unnoticed. */
function checkScope(controller: { name: string }, { scope }: ScopeOptions): void {
  const given = Reflect.getMetadata(SCOPE_OPTIONS_METADATA, controller) as ScopeOptions | undefined;
  if (scope === undefined || given?.scope === scope) return;
  throw new Error(`Write @RSocketController() above @Controller() on ${controller.name}, or its scope is lost.`);
}

function addPrefix(method: Method, prefix: string): void {
  const written = (Reflect.getMetadata(WRITTEN, method) ?? Reflect.getMetadata(PATTERN_METADATA, method)) as unknown[];
  Reflect.defineMetadata(WRITTEN, written, method);
  Reflect.defineMetadata(
    PATTERN_METADATA,
    written.map((pattern) => prefixed(prefix, pattern)),
    method,
  );
}

/** Nest keeps a handler's metadata on its function, which controllers with different prefixes may inherit and share. */
function copyMethod(prototype: Prototype, key: string, original: Method): Method {
  const copy: Method = function (...args) {
    return original.apply(this, args);
  };
  Object.defineProperty(copy, 'name', { value: original.name });
  for (const name of Reflect.getMetadataKeys(original))
    Reflect.defineMetadata(name, Reflect.getMetadata(name, original), copy);
  for (const [name, owner] of [
    [ROUTE_ARGS_METADATA, prototype.constructor],
    [PARAMTYPES_METADATA, prototype],
  ] as const) {
    if (Reflect.hasMetadata(name, owner, key))
      Reflect.defineMetadata(name, Reflect.getMetadata(name, owner, key), owner, key);
  }
  Object.defineProperty(prototype, key, { value: copy, writable: true, configurable: true });
  return copy;
}

function prefixed<Pattern>(prefix: string, pattern: Pattern): Pattern | string {
  if (!prefix || typeof pattern !== 'string' || isObjectText(pattern)) return pattern;
  return pattern ? `${prefix.replace(/\.$/, '')}.${pattern}` : prefix;
}

/** Whether a string is the text of an object pattern. A route variable's name can't start with a quote. */
export function isObjectText(pattern: string): boolean {
  return /^\{\s*"/.test(pattern);
}

function declaredPayload(prototype: Prototype, key: string): Expectation {
  const type = payloadType(prototype, key);
  if (type === String) return { declared: 'text' };
  if (type === Buffer || type === Uint8Array) return { as: 'bytes' };
  return type === Object ? {} : { type };
}
