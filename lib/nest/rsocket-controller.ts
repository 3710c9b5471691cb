import { Controller, type ExceptionFilter, type ScopeOptions } from '@nestjs/common';
import {
  EXCEPTION_FILTERS_METADATA,
  INTERCEPTORS_METADATA,
  PARAMTYPES_METADATA,
  ROUTE_ARGS_METADATA,
} from '@nestjs/common/constants.js';
import { MetadataScanner } from '@nestjs/core';
import { PATTERN_METADATA } from '@nestjs/microservices/constants.js';
import type { Expectation } from '../messaging/wire/wire.js';
import { httpExceptionFilterFor } from './exception-mapping.js';
import { addTraits, type HandlerTraits, parameterTypes, payloadIndex, traitsOf } from './handler-traits.js';
import { generatorInterceptor } from './paced-generator.js';

export interface RSocketControllerOptions extends ScopeOptions {
  /** Put before each handler's route, with a dot between. Object and number patterns are left alone. */
  prefix?: string;
}

type Method = (this: unknown, ...args: unknown[]) => unknown;
type Prototype = Record<string, Method>;

/** A handler before any controller changed it, so that a subclass can undo its parent's changes and no others. */
interface Written {
  readonly patterns: unknown[];
  readonly own: HandlerTraits['own'];
  readonly mayReturnIterable: boolean;
  /** The one that the parent added. */
  readonly filter?: ExceptionFilter;
}

const WRITTEN = Symbol.for('nestjs-rsocket.written');

/**
 * `@Controller()`, and beyond it: a route prefix; `string` and `Buffer` parameters get exactly what other libraries
 * sent; an `HttpException` keeps its status and messages; a generator's items pass through interceptors and filters.
 */
export function RSocketController(prefixOrOptions?: string | RSocketControllerOptions): ClassDecorator {
  const { prefix = '', ...scope } =
    typeof prefixOrOptions === 'string' ? { prefix: prefixOrOptions } : (prefixOrOptions ?? {});
  return (controller) => {
    Controller(scope)(controller);
    const prototype = controller.prototype as Prototype;
    const filter = httpExceptionFilterFor(controller);
    for (const key of new MetadataScanner().getAllMethodNames(prototype)) {
      if (Reflect.hasMetadata(PATTERN_METADATA, prototype[key])) adopt(prototype, key, prefix, filter);
    }
  };
}

function adopt(prototype: Prototype, key: string, prefix: string, filter: ExceptionFilter): void {
  const written = (Reflect.getMetadata(WRITTEN, prototype[key]) ?? asWritten(prototype, key)) as Written;
  const method = copyMethod(prototype, key, prototype[key]);
  const define = (name: string | symbol, value: unknown): void => Reflect.defineMetadata(name, value, method);
  const without = (name: string, inherited: unknown): unknown[] =>
    ((Reflect.getMetadata(name, method) ?? []) as unknown[]).filter((each) => each !== inherited);
  const { own, patterns } = written;
  if (own) addTraits(method, { own: { ...own, routes: own.routes?.map((route) => prefixed(prefix, route)) } });
  else
    define(
      PATTERN_METADATA,
      patterns.map((pattern) => prefixed(prefix, pattern)),
    );
  addTraits(method, { declared: declaredPayload(prototype, key) });
  // Nest tries the last filter first, and runs the last interceptor innermost.
  define(EXCEPTION_FILTERS_METADATA, [filter, ...without(EXCEPTION_FILTERS_METADATA, written.filter)]);
  if (written.mayReturnIterable) {
    define(INTERCEPTORS_METADATA, [...without(INTERCEPTORS_METADATA, generatorInterceptor), generatorInterceptor]);
  }
  define(WRITTEN, { ...written, filter });
}

function asWritten(prototype: Prototype, key: string): Written {
  const method = prototype[key];
  return {
    patterns: Reflect.getMetadata(PATTERN_METADATA, method) as unknown[],
    own: traitsOf(method).own,
    mayReturnIterable: mayReturnIterable(prototype, key, method),
  };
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
  const type = parameterTypes(prototype, key)?.[payloadIndex(prototype, key) ?? -1];
  if (type === String) return { as: 'text' };
  if (type === Buffer || type === Uint8Array) return { as: 'bytes' };
  return type === Object ? {} : { type };
}

/** An interceptor slows every call, so it is added only where it may be needed. `AsyncIterable` is recorded as Object. */
function mayReturnIterable(prototype: Prototype, key: string, method: Method): boolean {
  const isGenerator = /Generator/.test(Object.prototype.toString.call(method));
  return isGenerator || Reflect.getMetadata('design:returntype', prototype, key) === Object;
}
