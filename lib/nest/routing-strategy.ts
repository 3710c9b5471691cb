import { type MessageHandler, Server } from '@nestjs/microservices';
import { must, type Shape } from '../messaging/options/check.js';
import { isRecord } from '../messaging/record.js';
import { ReplyMapper } from '../messaging/responder/reply-mapper.js';
import type { Route, RouteKind, RunningCall } from '../messaging/responder/route.js';
import { Router } from '../messaging/responder/router.js';
import type { RSocketLogger } from '../protocol/settings.js';
import { runAll } from './event-handlers.js';
import { fromFiltered, fromThrown } from './exception-mapping.js';
import { GlobalEnhancers } from './global-enhancers.js';
import type { Extras, HandlerTraits } from './handler-traits.js';
import type { Definition, Registrar } from './nest-internals.js';
import { RSOCKET } from './nest-platform.js';
import {
  deserializeRequest,
  isWholePacket,
  PACKET_OPTIONS,
  packetId,
  type PacketOptions,
  serialize,
} from './packets.js';
import { canJoin, checkPrivateApis } from './private-apis.js';
import { Reflection } from './reflection.js';
import { joinRegistration, ON_CONTROLLER, ON_REGISTRAR } from './registration.js';
import { RSocketContext } from './rsocket-context.js';
import { isObjectText } from './rsocket-controller.js';

export interface StrategyOptions extends PacketOptions {
  /** Handlers that name this id are served here and nowhere else. Default: `RSOCKET`. */
  transportId?: symbol;
}

export const STRATEGY_OPTIONS: Shape<StrategyOptions> = {
  ...PACKET_OPTIONS,
  transportId: must('a symbol', (id) => typeof id === 'symbol'),
};

const ONE_COPY = 'Install one copy of @nestjs/microservices, of a version that nestjs-rsocket supports.';

type Listeners = Record<string, (...args: never[]) => unknown>;
type Run = (data: unknown, context: RSocketContext) => unknown;

/** Turns the handlers that Nest finds into routes. A server and a client's responder both start from here. */
export abstract class RoutingStrategy<Events extends Listeners, Status extends string> extends Server<Events, Status> {
  readonly #router = new Router();
  readonly #options: PacketOptions;
  readonly #noStartHook: unknown = this.onProcessingStartHook;
  readonly #eventHandlers = new Map<string, MessageHandler[]>();
  readonly #reflection: Reflection | undefined;
  /** Whether Nest's registration has come through this library. */
  #isJoined = false;
  #otherLogin: string | undefined;
  #registrar: Registrar | undefined;
  #globalEnhancers: GlobalEnhancers | undefined;
  /** The route of a channel that Nest registered without this library. */
  #unpipedChannel: string | undefined;
  #onFirstCall: (() => void) | undefined;

  /** @internal */
  constructor({ transportId = RSOCKET, serializer, deserializer }: StrategyOptions, reflects = false) {
    super();
    joinRegistration();
    this.transportId = transportId;
    this.#reflection = reflects ? new Reflection(this.#router) : undefined;
    this.#options = { serializer, deserializer };
    this.initializeDeserializer({ deserializer });
    // Other clients may write an object pattern with its members in any order.
    this.#router.fallback = (route) =>
      route.length < 256 && isObjectText(route) ? this.#router.calls.match(this.getRouteFromPattern(route)) : undefined;
  }

  /** @internal */
  protected get router(): Router {
    return this.#router;
  }

  /** @internal The name of a connect handler of the application that is for another `transportId`. */
  protected get otherLogin(): string | undefined {
    return this.#otherLogin;
  }

  /** @internal Rejects if a private API has changed, and logs which enhancers will not run. */
  protected async checkApplication(logger: Pick<RSocketLogger, 'warn'>): Promise<void> {
    await checkPrivateApis(this.#registrar);
    if (this.#unpipedChannel !== undefined) {
      logger.warn(
        `Pipes do not run on the items of channels such as "${this.#unpipedChannel}", because Nest registered them without nestjs-rsocket. ${ONE_COPY}`,
      );
    }
    const warnOfMissing = (): void => {
      const missing = this.#globalEnhancers?.describeMissing();
      if (missing === undefined) return;
      this.#globalEnhancers = undefined;
      logger.warn(missing);
    };
    warnOfMissing();
    // An application may add global enhancers between startAllMicroservices() and listen().
    this.#onFirstCall = () => {
      this.#onFirstCall = undefined;
      warnOfMissing();
    };
  }

  /** @internal */
  [ON_REGISTRAR](registrar: Registrar): void {
    if (registrar === this.#registrar) return;
    this.#registrar = registrar;
    this.#globalEnhancers = canJoin(registrar) ? new GlobalEnhancers(registrar) : undefined;
  }

  /** @internal */
  [ON_CONTROLLER](controller: object, handlers: readonly Definition[]): void {
    this.#isJoined = true;
    for (const { extras, transport, methodKey } of handlers) {
      if ((extras as Extras | undefined)?.rsocket?.kind !== 'connect' || transport === this.transportId) continue;
      this.#otherLogin ??= `${controller.constructor.name}.${methodKey}`;
    }
  }

  override addHandler(pattern: unknown, handler: MessageHandler, isEventHandler = false, extras: object = {}): void {
    const traits = (extras as Extras).rsocket ?? {};
    traits.check?.();
    traits.checkController?.();
    if (traits.kind === 'channel' && !this.#isJoined) this.#unpipedChannel ??= pattern as string;
    if (traits.kind) return this.#add(pattern as string, traits.kind, handler, traits, false);
    const text = this.normalizePattern(pattern as string);
    const isLiteral = typeof pattern !== 'string' || isObjectText(text);
    if (!isEventHandler) {
      this.#add(text, 'message', handler, traits, isLiteral);
    } else {
      if (this.#eventHandlers.get(text)?.push(handler)) return;
      const handlers = [handler];
      const run: Run = (data, context) =>
        handlers.length > 1 ? runAll(handlers, pattern, data, context) : handler(data, context);
      this.#add(text, 'event', run, traits, isLiteral);
      this.#eventHandlers.set(text, handlers);
    }
    super.addHandler(pattern, handler, isEventHandler, extras);
  }

  #add(pattern: string, kind: RouteKind, handler: Run, traits: HandlerTraits, isLiteral: boolean): void {
    this.#router.add(pattern, this.#toRoute(kind, handler, traits), isLiteral);
    this.#reflection?.add(pattern, kind, isLiteral, traits.schema);
  }

  #toRoute(kind: RouteKind, handler: Run, { settings: given, declared, takesValue }: HandlerTraits): Route {
    const { serializer, deserializer } = this.#options;
    const settings = { type: declared?.type, ...given };
    const hasPackets = kind === 'message' || kind === 'event';
    const run: Run = (data, context) => {
      if (!hasPackets || !(deserializer || isWholePacket(context.getMetadata()))) return handler(data, context);
      return deserializeRequest(this.deserializer, data, context).then((value) => handler(value, context));
    };
    const toPacket = (value: unknown): unknown => serialize(serializer!, 'response', value, packetId());
    return {
      kind,
      settings,
      foreign: {
        as: settings.as ?? declared?.as,
        declared: takesValue ? 'value' : declared?.declared,
        type: settings.type,
      },
      start: (call, data) => {
        this.#onFirstCall?.();
        const context = new RSocketContext(call);
        if (this.onProcessingEndHook !== undefined) call.onEnd(() => this.#runEndHook(call, context));
        if (this.onProcessingStartHook === this.#noStartHook) call.answer(run(data, context));
        else this.#runInHook(call, context, () => run(data, context));
      },
      toPeerError: (error, isPushed) => (isPushed ? fromFiltered : fromThrown)(error, declared !== undefined),
      newMapper: serializer && hasPackets ? (target, memory) => new ReplyMapper(toPacket, target, memory) : undefined,
      checkNestedItem: this.#isJoined ? undefined : checkUnseenItem,
    };
  }

  #runEndHook(call: RunningCall, context: RSocketContext): void {
    try {
      this.onProcessingEndHook(this.transportId!, context);
    } catch (error) {
      call.onLateError(error);
    }
  }

  /** The hook may set up an async context, so the result is followed from inside it. */
  #runInHook(call: RunningCall, context: RSocketContext, run: () => unknown): void {
    let hasRun = false;
    const hookResult: unknown = this.onProcessingStartHook(this.transportId!, context, async () => {
      hasRun = true;
      const result = new Promise((resolve) => resolve(run()));
      call.answer(result);
      await result.catch(() => undefined);
    });
    Promise.resolve(hookResult).catch((error) => (hasRun ? call.onLateError(error) : call.onThrown(error)));
  }
}

/**
 * If the application and this library use different copies of Nest, the start-up checks pass, but the registration does
 * not come through this library. Interceptors have then seen an iterable as one value.
 */
function checkUnseenItem(item: unknown, call: RunningCall): void {
  call.warnOnce(`gives items that its interceptors have not seen. ${ONE_COPY}`);
  if (holdsInstance(isRecord(item) ? item.data : item, 0)) {
    throw new Error(`An instance of a class was not sent, since no serializer has seen it. ${ONE_COPY}`);
  }
}

function holdsInstance(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || 'toJSON' in value) return false;
  const isPlain =
    Array.isArray(value) || Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) === null;
  return !isPlain || (depth < 32 && Object.values(value).some((member) => holdsInstance(member, depth + 1)));
}
