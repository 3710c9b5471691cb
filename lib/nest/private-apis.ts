// Every private API of Nest, RxJS and Node that this library relies on, each with a check that runs at start-up.
// Any release may change a private API, and most changes would cause no error: validation or backpressure would just
// stop. So a check uses the API on a sample wherever it can, because a name can outlive its behaviour.
//
// Whoever relies on another private API adds it here. `nest-internals.ts` has the types of Nest's.
import { createServer, IncomingMessage } from 'node:http';
import * as common from '@nestjs/common';
import { type ArgumentsHost, type PipeTransform, Scope, ValidationPipe } from '@nestjs/common';
import {
  CONTROLLER_WATERMARK,
  INTERCEPTORS_METADATA,
  PARAMTYPES_METADATA,
  ROUTE_ARGS_METADATA,
  SCOPE_OPTIONS_METADATA,
} from '@nestjs/common/constants.js';
import { MetadataScanner } from '@nestjs/core';
import { ClientProxy, NestMicroservice, Payload, Server } from '@nestjs/microservices';
import { PATTERN_EXTRAS_METADATA, PATTERN_METADATA } from '@nestjs/microservices/constants.js';
import { RequestContextHost } from '@nestjs/microservices/context/request-context-host.js';
import { RpcParamtype } from '@nestjs/microservices/enums/rpc-paramtype.enum.js';
import { lastValueFrom, map, Observable, of, Subject, switchMap } from 'rxjs';
import { type Backpressure, backpressureOf, PressureSubscriber } from '../messaging/flow/backpressure.js';
import { OperatorWatch } from '../messaging/flow/operator-watch.js';
import { canSeeStores } from '../node/async-scopes.js';
import { latin1Slice, ucs2Slice, ucs2Write, utf8Write } from '../node/compact/native-text.js';
import { ignore } from '../protocol/promises.js';
import {
  type ContextCreator,
  derive,
  ENHANCER_GETTERS,
  isRegistrationWrapped,
  type Parameter,
  type Registrar,
} from './nest-internals.js';
import { buildSampleHandler, newSampleController, SAMPLE } from './sample-controller.js';
import { type Dependency, unsupportedVersion } from './supported-versions.js';

interface PrivateApi<Check> {
  readonly owner: Dependency;
  readonly name: string;
  /** Whether the API behaves as the library expects. To throw means no. */
  readonly works: Check;
}

/** The APIs that are used while Nest registers handlers. Nest does that synchronously, so these checks are too. */
const REGISTRATION_APIS: readonly PrivateApi<(registrar: Registrar) => boolean>[] = [
  {
    // `registration.ts` hides channels from other transports, and adds what it knows of a payload to the extras.
    owner: '@nestjs/microservices',
    name: 'ListenerMetadataExplorer.explore',
    works({ metadataExplorer }) {
      const [{ methodKey, transport, extras }] = metadataExplorer.explore(newSampleController());
      return methodKey === 'handle' && transport === SAMPLE.transport && 'isSample' in extras!;
    },
  },
  {
    // `item-pipes.ts` replaces this method, to run a channel's pipes on each item.
    owner: '@nestjs/microservices',
    name: 'RpcContextCreator.createPipesFn',
    works(registrar) {
      const whole = parameterOf(registrar, Payload(SAMPLE.pipe));
      const isPayload = whole.type === RpcParamtype.PAYLOAD && whole.index === 0 && whole.pipes[0] === SAMPLE.pipe;
      return isPayload && !whole.data && parameterOf(registrar, Payload('field')).data === 'field';
    },
  },
  {
    // `item-pipes.ts` passes the schema of `@Payload({ schema })` to the pipes of each item. Nest 11 has no schemas.
    owner: '@nestjs/microservices',
    name: "a parameter's schema",
    works(registrar) {
      if (!('StandardSchemaValidationPipe' in common)) return true;
      const schema = {
        '~standard': { version: 1, vendor: 'sample', validate: (value: unknown) => ({ value }) },
      } as const;
      return parameterOf(registrar, Payload({ schema })).schema === schema;
    },
  },
  {
    // `registration.ts` adds the last filters to the list of each handler.
    owner: '@nestjs/microservices',
    name: 'RpcExceptionsHandler.filters',
    works({ contextCreator, exceptionFiltersContext }) {
      const controller = newSampleController();
      const handler = exceptionFiltersContext.create(controller, controller.handle);
      if (!Array.isArray(handler.filters)) return false;
      const answer = of('filtered');
      handler.filters = [{ exceptionMetatypes: [Error], func: () => answer }];
      let isAsked = false;
      buildSampleHandler(contextCreator, { exceptionFiltersContext: { create: () => ((isAsked = true), handler) } });
      return isAsked && handler.handle(new Error('A sample'), {} as ArgumentsHost) === answer;
    },
  },
  {
    // `registration.ts` replaces the hooks, because they wrap a result as interceptors do. Nest 11 has none.
    owner: '@nestjs/microservices',
    name: 'RpcContextCreator.applicationConfig',
    works: ({ contextCreator }) =>
      !('registerPreRequestHook' in NestMicroservice.prototype) ||
      Array.isArray(contextCreator.applicationConfig?.getGlobalPreRequestHooks?.()),
  },
  {
    // `global-enhancers.ts` compares the application's global enhancers with those of the microservice.
    owner: '@nestjs/core',
    name: "ApplicationConfig's global enhancers",
    works: ({ container, exceptionFiltersContext }) =>
      [container.applicationConfig, exceptionFiltersContext.config].every((config) =>
        Object.values(ENHANCER_GETTERS).every((getters) => getters.every((name) => Array.isArray(config[name]()))),
      ),
  },
];

/** The APIs that are used when a handler is called. */
const CALL_APIS: readonly PrivateApi<(registrar: Registrar) => Promise<boolean>>[] = [
  {
    // `registration.ts` replaces this method, to see a handler's own result before the interceptors do.
    owner: '@nestjs/core',
    name: 'InterceptorsConsumer.intercept',
    async works({ contextCreator }) {
      const nests = contextCreator.interceptorsConsumer;
      const interceptorsConsumer = derive(nests, {
        intercept(interceptors, args, instance, method, handler, type) {
          const replaced = async (): Promise<string> => `${await handler()} in ${args[1]}`;
          return nests.intercept(interceptors, args, instance, method, replaced, type);
        },
      });
      const handle = buildSampleHandler(contextCreator, { interceptorsConsumer }, newSampleController(), [
        SAMPLE.interceptor,
      ]);
      return (await lastValueFrom((await handle('data', 'context')) as Observable<unknown>)) === 'data in context';
    },
  },
  {
    // The function that `item-pipes.ts` gives to Nest fills in the handler's arguments asynchronously.
    owner: '@nestjs/microservices',
    name: 'the result of RpcContextCreator.createPipesFn',
    async works({ contextCreator }) {
      const applyPipes = async (values: unknown[], data: unknown): Promise<void> => {
        values[0] = await Promise.resolve(`piped ${data}`);
      };
      return (await buildSampleHandler(contextCreator, { createPipesFn: () => applyPipes })('data')) === 'piped data';
    },
  },
];

/** The APIs that can be checked without an application. */
const OTHER_APIS: readonly PrivateApi<() => boolean | Promise<boolean>>[] = [
  {
    // `nest-internals.ts` wraps this method, which is how the library reaches the APIs above.
    owner: '@nestjs/microservices',
    name: 'ListenersController.registerPatternHandlers',
    works: isRegistrationWrapped,
  },
  {
    // `item-pipes.ts` turns this on in a copy of the application's pipe.
    owner: '@nestjs/common',
    name: 'ValidationPipe.isTransformEnabled',
    async works() {
      // The constructor would load class-validator, and end the process if that is not installed.
      const pipe = derive<object>(ValidationPipe.prototype, { isTransformEnabled: true }) as PipeTransform;
      return (await pipe.transform('1', { type: 'param', data: 'id', metatype: Number })) === 1;
    },
  },
  {
    // `rsocket-controller.ts`, `handler-traits.ts` and `connect-witness.ts` read and change what decorators record.
    owner: '@nestjs/common',
    name: "the decorators' metadata in constants.js",
    works() {
      const { constructor: type, handle } = newSampleController();
      return (
        PARAMTYPES_METADATA === 'design:paramtypes' &&
        Reflect.hasOwnMetadata(CONTROLLER_WATERMARK, type) &&
        Reflect.getMetadata(SCOPE_OPTIONS_METADATA, type).scope === Scope.TRANSIENT &&
        Reflect.getMetadata(INTERCEPTORS_METADATA, handle).at(-1) === SAMPLE.interceptor
      );
    },
  },
  {
    // The same files do so for routes and payloads.
    owner: '@nestjs/microservices',
    name: "the decorators' metadata in constants.js and RpcParamtype",
    works() {
      const { constructor: type, handle } = newSampleController();
      return (
        Reflect.getMetadata(PATTERN_METADATA, handle)[0] === SAMPLE.route &&
        Reflect.getMetadata(PATTERN_EXTRAS_METADATA, handle).isSample === true &&
        Reflect.getMetadata(ROUTE_ARGS_METADATA, type, 'handle')[`${RpcParamtype.PAYLOAD}:0`].index === 0
      );
    },
  },
  {
    // `rsocket-controller.ts` finds a controller's handlers with it.
    owner: '@nestjs/core',
    name: 'MetadataScanner.getAllMethodNames',
    works: () => new MetadataScanner().getAllMethodNames(Object.getPrototypeOf(newSampleController()))[0] === 'handle',
  },
  {
    // `event-handlers.ts` passes one to all handlers of an event, so that they share request-scoped providers.
    owner: '@nestjs/microservices',
    name: 'RequestContextHost.create',
    works: () => RequestContextHost.create(SAMPLE.route, 'data', {} as never).getData() === 'data',
  },
  {
    // `server-rsocket.ts` reports its status through this subject.
    owner: '@nestjs/microservices',
    name: 'Server._status$',
    works() {
      const server = Reflect.construct(Server, []);
      let status: unknown;
      server._status$.next('connected');
      server.status.subscribe((latest: unknown) => (status = latest)).unsubscribe();
      return status === 'connected';
    },
  },
  {
    // `routing-strategy.ts` and `client-rsocket.ts` call these. Both also use the hooks of later versions, if present.
    owner: '@nestjs/microservices',
    name: 'the protected methods of Server and ClientProxy',
    works: () =>
      ['normalizePattern', 'getRouteFromPattern', 'initializeDeserializer'].every((name) => name in Server.prototype) &&
      ['normalizePattern', 'createObserver'].every((name) => name in ClientProxy.prototype),
  },
  {
    // `backpressure.ts` and `source-reader.ts` follow a stream's subscribers to its reader.
    owner: 'rxjs',
    name: 'Subscriber.destination',
    works() {
      const backpressure: Backpressure = { isBackedUp: false, whenClear: ignore };
      let found: Backpressure | undefined;
      const source = new Observable((subscriber) => void (found = backpressureOf(subscriber)));
      const reader = new PressureSubscriber({ next: ignore, error: ignore, complete: ignore }, backpressure);
      const piped = source.pipe(map(ignore));
      of(piped)
        .pipe(switchMap((inner) => inner))
        .subscribe(reader)
        .unsubscribe();
      return found === backpressure;
    },
  },
  {
    // `operator-watch.ts` tells an interceptor that is working on an item from one that has dropped it.
    owner: 'rxjs',
    name: 'the list of teardowns in a Subscription',
    works() {
      const watch = new OperatorWatch(ignore);
      const work = new Subject<never>();
      const source = new Observable((input) => {
        watch.start(input);
        input.next(undefined);
      });
      const reader = new PressureSubscriber({ next: ignore, error: ignore, complete: ignore }, undefined);
      source.pipe(switchMap(() => work)).subscribe(reader);
      const whileWorking = watch.inspect();
      work.complete();
      return whileWorking === 'busy' && watch.inspect() === 'idle';
    },
  },
  {
    // `async-scopes.ts` empties an async context through these.
    owner: 'Node',
    name: 'the symbols that hold the stores of AsyncLocalStorage',
    works: canSeeStores,
  },
  {
    // `node-upgrade-filter.ts` uses these where Node lacks the public `shouldUpgradeCallback`.
    owner: 'Node',
    name: "the HTTP server's IncomingMessage symbol and _addHeaderLines",
    works() {
      const server = createServer();
      const hasSymbol = Object.getOwnPropertySymbols(server).some((key) => key.description === 'IncomingMessage');
      return 'shouldUpgradeCallback' in server || (hasSymbol && '_addHeaderLines' in IncomingMessage.prototype);
    },
  },
  {
    // The compact encoding reads and writes text with these. `frames/utf8.ts` also uses `utf8Slice`, if present.
    owner: 'Node',
    name: "Buffer's latin1Slice, ucs2Slice, utf8Write and ucs2Write",
    works() {
      const bytes = new Uint8Array(4);
      const written = utf8Write.call(bytes, 'ab', 0, 2) + ucs2Write.call(bytes, '€', 2, 2);
      return written === 4 && latin1Slice.call(bytes, 0, 2) + ucs2Slice.call(bytes, 2, 4) === 'ab€';
    },
  },
];

/** The parameter as Nest passes it to a replaced `createPipesFn`. Throws if Nest does not call that as expected. */
function parameterOf({ contextCreator }: Registrar, decorator: ParameterDecorator): Parameter {
  let found: Parameter | undefined;
  const createPipesFn: ContextCreator['createPipesFn'] = (shared, parameters) => {
    if (Array.isArray(shared)) [found] = parameters;
    return contextCreator.createPipesFn(shared, parameters);
  };
  buildSampleHandler(contextCreator, { createPipesFn }, newSampleController(decorator));
  if (!found) throw new Error('Nest did not pass the pipes and the parameters to createPipesFn.');
  return found;
}

/** Bun and Deno imitate only Node's public APIs. The library runs there without the private ones. */
const isNode = !('bun' in process.versions || 'deno' in process.versions);

/** Nest uses one registrar for all controllers of a microservice, so the answer is kept. */
const joinable = new WeakMap<Registrar, boolean>();

/** Whether the library can take part in this registration. If it can't, `checkPrivateApis` rejects. */
export function canJoin(registrar: Registrar): boolean {
  try {
    if (!joinable.has(registrar))
      joinable.set(
        registrar,
        REGISTRATION_APIS.every(({ works }) => works(registrar)),
      );
  } catch {
    joinable.set(registrar, false);
  }
  return joinable.get(registrar)!;
}

/**
 * Rejects at the first private API that has changed, with the installed and the supported versions of its owner.
 *
 * @param registrar Absent if the application has no controller, or uses another copy of Nest than this library does.
 */
export async function checkPrivateApis(registrar: Registrar | undefined): Promise<void> {
  for (const { owner, name, works } of [...OTHER_APIS, ...(registrar ? [...REGISTRATION_APIS, ...CALL_APIS] : [])]) {
    if (owner === 'Node' && !isNode) continue;
    let failure: ErrorOptions | undefined;
    try {
      if (!(await works(registrar!))) failure = {};
    } catch (cause) {
      failure = { cause };
    }
    if (failure) throw new Error(unsupportedVersion(owner, name), failure);
  }
}
