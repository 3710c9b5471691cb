import { EMPTY, from } from 'rxjs';
import { isIterableSource, isObservableLike } from '../messaging/flow/source.js';
import { isValueType } from '../messaging/wire/wire.js';
import { isAbort } from '../protocol/abort-listeners.js';
import { EnhancerChain, sourceOf } from './enhancer-chain.js';
import { givingObservables, HTTP_EXCEPTION_FILTER, RSOCKET_ERROR_FILTER } from './exception-mapping.js';
import { type Extras, payloadSchema, payloadType, traitsOf } from './handler-traits.js';
import { withItemPipes } from './item-pipes.js';
import {
  type ContextCreator,
  type Definition,
  derive,
  type ExceptionsHandler,
  type FiltersContext,
  type Intercept,
  type PreRequestHook,
  type Registrar,
  wrapRegistration,
} from './nest-internals.js';
import { canJoin } from './private-apis.js';
import { callOf } from './rsocket-context.js';

/** The method by which a strategy of this library hears of every handler of a controller, also those of other servers. */
export const ON_CONTROLLER = Symbol.for('nestjs-rsocket.onController');

/** The method by which a strategy of this library gets Nest's registrar, before each controller. */
export const ON_REGISTRAR = Symbol.for('nestjs-rsocket.onRegistrar');

interface OwnServer {
  /** A strategy of an earlier release, in the same process, lacks it. */
  [ON_REGISTRAR]?(registrar: Registrar): void;
  [ON_CONTROLLER](controller: object, handlers: readonly Definition[]): void;
}

/** Takes part in how Nest builds the handlers that this library serves or has decorated. Others are left alone. */
export function joinRegistration(): void {
  wrapRegistration((registrar, server) => {
    const own = ON_CONTROLLER in server ? (server as OwnServer) : undefined;
    own?.[ON_REGISTRAR]?.(registrar);
    if (!canJoin(registrar)) return registrar;
    return own ? forOwnServer(registrar, own) : forOtherServer(registrar);
  });
}

function forOwnServer(registrar: Registrar, server: OwnServer): Registrar {
  const { metadataExplorer, contextCreator: nests } = registrar;
  const exceptionFiltersContext = withLastFilters(registrar.exceptionFiltersContext, true);
  const interceptorsConsumer = derive(nests.interceptorsConsumer, { intercept: throughChain(nests) });
  const applicationConfig = withStagedHooks(nests.applicationConfig);
  const plain = derive(nests, { exceptionFiltersContext, interceptorsConsumer, applicationConfig });
  const forChannels = derive(plain, { createPipesFn: withItemPipes(nests) });
  const explore = (controller: object): Definition[] => {
    const handlers = metadataExplorer.explore(controller);
    server[ON_CONTROLLER](controller, handlers);
    return handlers.map((handler) => withPayloadTraits(controller, handler));
  };
  return derive(registrar, {
    exceptionFiltersContext,
    metadataExplorer: derive(metadataExplorer, { explore }),
    contextCreator: byMethod(nests, (method) => (traitsOf(method).kind === 'channel' ? forChannels : plain)),
  });
}

function withPayloadTraits(controller: object, handler: Definition): Definition {
  const prototype = Object.getPrototypeOf(controller) as object;
  const takesValue = isValueType(payloadType(prototype, handler.methodKey));
  const schema = payloadSchema(prototype, handler.methodKey);
  if (!takesValue && !schema) return handler;
  const extras = handler.extras as Extras | undefined;
  return { ...handler, extras: { ...extras, rsocket: { ...extras?.rsocket, takesValue, schema } } };
}

/** Another transport serves an `@RSocketController`'s plain handlers as well as it can, and never a channel or a login. */
function forOtherServer(registrar: Registrar): Registrar {
  const { metadataExplorer, contextCreator: nests } = registrar;
  const toObservable = (result: unknown): unknown =>
    isIterableSource(result) && !isObservableLike(result) ? from(result) : result;
  const intercept: Intercept = (interceptors, args, instance, method, handler, type) =>
    nests.interceptorsConsumer.intercept(
      interceptors,
      args,
      instance,
      method,
      () => handler().then(toObservable),
      type,
    );
  const exceptionFiltersContext = withLastFilters(nests.exceptionFiltersContext, false);
  const interceptorsConsumer = derive(nests.interceptorsConsumer, { intercept });
  const adapted = derive(nests, { exceptionFiltersContext, interceptorsConsumer });
  // Nest gives a strategy without a transportId every handler.
  const explore = (controller: object): Definition[] =>
    metadataExplorer.explore(controller).filter(({ extras }) => !(extras as Extras | undefined)?.rsocket?.kind);
  return derive(registrar, {
    metadataExplorer: derive(metadataExplorer, { explore }),
    contextCreator: byMethod(nests, (method) => (traitsOf(method).declared ? adapted : nests)),
  });
}

function byMethod(nests: ContextCreator, choose: (method: object) => ContextCreator): ContextCreator {
  return derive(nests, { create: (instance, method, ...rest) => choose(method).create(instance, method, ...rest) });
}

/** Nest asks its filters in order, so these take only what the application's own have left. */
function withLastFilters<Context extends FiltersContext>(nests: Context, isOwnServer: boolean): Context {
  return derive<FiltersContext>(nests, {
    create(instance, method, ...rest) {
      const handler = nests.create(instance, method, ...rest);
      const apps = isOwnServer ? [...handler.filters.map(givingObservables), RSOCKET_ERROR_FILTER] : handler.filters;
      handler.filters = [...apps, ...(traitsOf(method).declared ? [HTTP_EXCEPTION_FILTER] : [])];
      return isOwnServer ? sparingAborts(handler) : handler;
    },
  }) as Context;
}

/** A guard or a handler that stops because its call has ended has not failed, so no filter or log hears of it. */
function sparingAborts(nests: ExceptionsHandler): ExceptionsHandler {
  return derive(nests, {
    handle: (error, host, ...rest) =>
      isAbort(error) && callOf(host.getArgByIndex(1))?.isOver ? EMPTY : nests.handle(error, host, ...rest),
  });
}

/** A pre-request hook sees a result as an interceptor does, so it runs in the chain too. */
function withStagedHooks(config: ContextCreator['applicationConfig']): ContextCreator['applicationConfig'] {
  if (!config?.getGlobalPreRequestHooks) return config;
  const staged =
    (hook: PreRequestHook): PreRequestHook =>
    (context, next) => {
      const call = callOf(context.getArgByIndex(1));
      return call ? EnhancerChain.of(call).runHook((inner) => hook(context, inner), next) : hook(context, next);
    };
  return derive(config, { getGlobalPreRequestHooks: () => config.getGlobalPreRequestHooks!().map(staged) });
}

/** Looks at what the handler really returned, before Nest does. */
function throughChain({ interceptorsConsumer: nests }: ContextCreator): Intercept {
  return (interceptors, args, instance, method, handler, type) => {
    const call = callOf(args[1]);
    if (!call) return nests.intercept(interceptors, args, instance, method, handler, type);
    if (interceptors.length === 0 && !call.chain?.isIntercepted) {
      // A plain value needs no chain, and most calls are that.
      return handler().then((result) => {
        const source = sourceOf(result, call);
        return source ? EnhancerChain.of(call).enter(source) : result;
      });
    }
    const [staged, runHandler] = EnhancerChain.of(call).connect(interceptors, handler);
    return nests.intercept(staged, args, instance, method, runHandler, type);
  };
}
