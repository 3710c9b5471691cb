import type { ArgumentsHost, NestInterceptor, PipeTransform, Type } from '@nestjs/common';
import { ListenersController } from '@nestjs/microservices/listeners-controller.js';
import type { Observable } from 'rxjs';

// The parts of Nest that this library reaches into, which are the same from Nest 11.0 to 12. Nest hands a transport
// only the outside of a handler's chain. The inside, where the handler's own result is, has no public hook.
// `private-apis.ts` checks each of them at start-up.

/** A handler as Nest finds it on a controller. */
export interface Definition {
  readonly methodKey: string;
  readonly transport: unknown;
  readonly extras: object | undefined;
}

export interface Parameter {
  readonly index: number;
  readonly type: number | string;
  readonly data: unknown;
  readonly schema?: unknown;
  readonly pipes: PipeTransform[];
}

export interface Filter {
  readonly exceptionMetatypes: Type[];
  func(exception: never, host: ArgumentsHost): unknown;
}

export interface ExceptionsHandler {
  filters: Filter[];
  handle(error: unknown, host: ArgumentsHost, ...rest: unknown[]): unknown;
}

export interface FiltersContext {
  create(instance: object, method: object, ...rest: unknown[]): ExceptionsHandler;
}

export type ApplyPipes = (values: unknown[], ...args: unknown[]) => Promise<void> | undefined;

export type PreRequestHook = (context: ArgumentsHost, next: () => Observable<unknown>) => unknown;

export type Intercept = (
  interceptors: readonly NestInterceptor[],
  args: unknown[],
  instance: object,
  method: object,
  handler: () => Promise<unknown>,
  type: string,
) => Promise<unknown>;

/** Finds the guards, pipes or interceptors of a method, the global ones included. */
interface EnhancersContext {
  create(): unknown[];
}

/** The methods of Nest's `ApplicationConfig` that give the static and the request-scoped enhancers of each kind. */
export const ENHANCER_GETTERS = {
  guards: ['getGlobalGuards', 'getGlobalRequestGuards'],
  pipes: ['getGlobalPipes', 'getGlobalRequestPipes'],
  interceptors: ['getGlobalInterceptors', 'getGlobalRequestInterceptors'],
  filters: ['getGlobalFilters', 'getGlobalRequestFilters'],
} as const;

export type EnhancerConfig = Record<(typeof ENHANCER_GETTERS)[keyof typeof ENHANCER_GETTERS][number], () => object[]>;

/** Nest's `RpcContextCreator`, which puts guards, interceptors, pipes and filters around a method. */
export interface ContextCreator {
  readonly guardsContextCreator: EnhancersContext;
  readonly pipesContextCreator: EnhancersContext;
  readonly interceptorsContextCreator: EnhancersContext;
  readonly interceptorsConsumer: { intercept: Intercept };
  readonly exceptionFiltersContext: FiltersContext;
  readonly applicationConfig?: { getGlobalPreRequestHooks?(): PreRequestHook[] };
  create(instance: object, method: object, ...rest: unknown[]): unknown;
  createPipesFn(pipes: PipeTransform[], parameters: Parameter[]): ApplyPipes | null;
}

/** Nest's `ListenersController`, which registers a controller's handlers with a server. */
export interface Registrar {
  readonly metadataExplorer: { explore(instance: object): Definition[] };
  readonly contextCreator: ContextCreator;
  /** Its `config` is that of the microservice. */
  readonly exceptionFiltersContext: FiltersContext & { readonly config: EnhancerConfig };
  /** Its `applicationConfig` is that of the whole application. */
  readonly container: { readonly applicationConfig: EnhancerConfig };
}

/** Nest's own object, with some members replaced. The original is left as it is. */
export function derive<T extends object>(original: T, members: Partial<T>): T {
  return Object.assign(Object.create(original) as T, members);
}

const WRAPPED = Symbol.for('nestjs-rsocket.wrapped');

/** Lets `choose` give the registrar that is used for each controller and server. Only the first call counts. */
export function wrapRegistration(choose: (registrar: Registrar, server: object) => Registrar): void {
  type Register = (this: Registrar, controller: object, server: object, ...rest: unknown[]) => void;
  const prototype = ListenersController.prototype as unknown as { registerPatternHandlers: Register };
  const original = prototype.registerPatternHandlers;
  if (WRAPPED in prototype || typeof original !== 'function') return;
  Object.defineProperty(prototype, WRAPPED, { value: true });
  prototype.registerPatternHandlers = function (controller, server, ...rest) {
    original.call(choose(this, server), controller, server, ...rest);
  };
}

export function isRegistrationWrapped(): boolean {
  return WRAPPED in ListenersController.prototype;
}
