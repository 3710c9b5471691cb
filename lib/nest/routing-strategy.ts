import { type MessageHandler, Server } from '@nestjs/microservices';
import { must, type Shape } from '../messaging/options/check.js';
import type { Exchange } from '../messaging/responder/exchange.js';
import { logLateError } from '../messaging/responder/failures.js';
import type { Route, RouteKind } from '../messaging/responder/route.js';
import { ANY_ROUTE, Router } from '../messaging/responder/router.js';
import { fromFiltered, fromThrown } from './exception-mapping.js';
import type { Extras, HandlerTraits } from './handler-traits.js';
import { RSOCKET } from './nest-platform.js';
import {
  deserializeRequest,
  isWholePacket,
  PACKET_OPTIONS,
  packetId,
  type PacketOptions,
  serialize,
} from './packets.js';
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

type Listeners = Record<string, (...args: never[]) => unknown>;

/** Turns the handlers that Nest finds into routes. A server and a client's responder both start from here. */
export abstract class RoutingStrategy<Events extends Listeners, Status extends string> extends Server<Events, Status> {
  readonly #router = new Router();
  readonly #options: PacketOptions;
  readonly #noStartHook: unknown = this.onProcessingStartHook;

  /** @internal */
  constructor({ transportId = RSOCKET, serializer, deserializer }: StrategyOptions) {
    super();
    this.transportId = transportId;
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

  override addHandler(pattern: unknown, handler: MessageHandler, isEventHandler = false, extras: object = {}): void {
    const traits = (extras as Extras).rsocket ?? {};
    traits.check?.();
    if (traits.own) {
      const route = this.#toRoute(traits.own.kind, handler, traits);
      for (const each of traits.own.routes ?? [ANY_ROUTE]) this.#router.add(each, route);
      return;
    }
    const text = this.normalizePattern(pattern as string);
    // Nest chains the handlers of one event to the first.
    const isChained = isEventHandler && this.messageHandlers.get(text)?.isEventHandler;
    const isLiteral = typeof pattern !== 'string' || isObjectText(text);
    if (!isChained)
      this.#router.add(text, this.#toRoute(isEventHandler ? 'event' : 'message', handler, traits), isLiteral);
    super.addHandler(pattern, handler, isEventHandler, extras);
  }

  #toRoute(kind: RouteKind, handler: MessageHandler, { settings: given, declared }: HandlerTraits): Route {
    const { serializer, deserializer } = this.#options;
    const settings = { type: declared?.type, ...given };
    const hasPackets = kind === 'message' || kind === 'event';
    const run = (exchange: Exchange, context: RSocketContext, data: unknown): unknown => {
      if (!hasPackets || !(deserializer || isWholePacket(exchange.getMetadata()))) return handler(data, context);
      const request = deserializeRequest(this.deserializer, exchange.getRoute(), data, exchange.getMetadata());
      return request.then((value) => handler(value, context));
    };
    return {
      kind,
      settings,
      foreign: { as: settings.as ?? declared?.as, type: settings.type },
      start: (exchange, data) => {
        const context = new RSocketContext(exchange);
        if (this.onProcessingEndHook !== undefined) exchange.onEnd(() => this.#runEndHook(exchange, context));
        if (this.onProcessingStartHook === this.#noStartHook) exchange.answer(run(exchange, context, data));
        else this.#runInHook(exchange, context, () => run(exchange, context, data));
      },
      toPeerError: (error, fromObservable) =>
        fromObservable ? fromFiltered(error) : fromThrown(error, declared !== undefined),
      mapReply: serializer && hasPackets ? (value) => serialize(serializer, 'response', value, packetId()) : undefined,
    };
  }

  #runEndHook(exchange: Exchange, context: RSocketContext): void {
    try {
      this.onProcessingEndHook(this.transportId!, context);
    } catch (error) {
      logLateError(exchange, error);
    }
  }

  /** The hook may set up an async context, so the result is followed from inside it. */
  #runInHook(exchange: Exchange, context: RSocketContext, run: () => unknown): void {
    let hasRun = false;
    const hookResult: unknown = this.onProcessingStartHook(this.transportId!, context, async () => {
      hasRun = true;
      const result = Promise.resolve(run());
      exchange.answer(result);
      await result.catch(() => undefined);
    });
    Promise.resolve(hookResult).catch((error) => (hasRun ? logLateError(exchange, error) : exchange.onThrown(error)));
  }
}
