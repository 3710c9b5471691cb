import type { MessagingConfig } from '../config.js';
import type { HandlerOptions } from '../options/route-options.js';
import type { CallContext } from './route.js';
import { Router } from './router.js';

/** May return a value, a promise, an Observable or a generator. A channel's handler is given an `Inbound`. */
export type Handler = (data: never, context: CallContext) => unknown;

export interface HandlerDefinition extends HandlerOptions {
  /** As Nest's decorators of these names. Default: `'message'`. */
  kind?: 'message' | 'event' | 'channel' | 'push';
  handle: Handler;
}

/** Handlers by route pattern, for the server to call. */
export type Handlers = Readonly<Record<string, Handler | HandlerDefinition>>;

export function routerOf(handlers: Handlers, { fromUserError }: MessagingConfig): Router {
  const router = new Router();
  for (const [pattern, given] of Object.entries(handlers)) {
    const {
      kind = 'message',
      handle,
      ...settings
    }: HandlerDefinition = typeof given === 'function' ? { handle: given } : given;
    router.add(pattern, {
      kind,
      settings,
      foreign: settings,
      start: (call, data) => call.answer(handle(data as never, call.context)),
      toPeerError: fromUserError,
    });
  }
  return router;
}
