import { createContext, runInContext } from 'node:vm';
import type * as browser from 'nestjs-rsocket/browser';
import { WebSocket } from 'ws';
import { bundleForBrowser } from './browser-bundle.js';

/** As the package `abort-controller` has it: no `reason` and no `throwIfAborted`. */
export class BareAbortController {
  readonly signal = Object.assign(new EventTarget(), { aborted: false }) as unknown as AbortSignal;

  abort() {
    if (this.signal.aborted) return;
    Object.assign(this.signal, { aborted: true }).dispatchEvent(new Event('abort'));
  }
}

/** React Native declares `bufferedAmount` and never sets it. */
class UncountedWebSocket extends WebSocket {}
Object.defineProperty(UncountedWebSocket.prototype, 'bufferedAmount', { value: undefined });

/** What React Native 0.76 has of the globals that are not the engine's. */
const GLOBALS = {
  AbortController: BareAbortController,
  WebSocket: UncountedWebSocket,
  TextEncoder,
  console,
  performance,
  process: { env: {} },
  setTimeout,
  clearTimeout,
  setInterval,
  clearInterval,
  queueMicrotask,
  setImmediate: (task: () => void) => queueMicrotask(task),
  // So that bytes are of one class on both sides of the context.
  ArrayBuffer,
  Uint8Array,
};

/** Takes away what V8 has and the Hermes of that release lacks. */
const AS_HERMES = `
  for (const name of ['FinalizationRegistry', 'SharedArrayBuffer', 'Atomics', 'WebAssembly', 'Iterator'])
    delete globalThis[name];
  for (const name of ['toSorted', 'toReversed', 'toSpliced', 'with']) delete Array.prototype[name];
  delete Array.fromAsync, delete Object.groupBy, delete Map.groupBy, delete Promise.withResolvers;
  delete String.prototype.isWellFormed, delete String.prototype.toWellFormed, delete JSON.rawJSON;
  const full = Symbol;
  globalThis.Symbol = (description) => full(description);
  for (const name of ['for', 'keyFor', 'iterator', 'hasInstance', 'toPrimitive', 'toStringTag']) Symbol[name] = full[name];
`;

let bundle: Promise<{ code: string }> | undefined;

/** The browser entry, loaded on V8 among React Native's globals. Nothing is shaken out, because Metro doesn't. */
export async function loadAsReactNative(moreGlobals: object = {}) {
  bundle ??= bundleForBrowser(`export * from 'nestjs-rsocket/browser'`, { format: 'iife', globalName: 'library' });
  const globals = createContext({ ...GLOBALS, ...moreGlobals });
  runInContext(`{${AS_HERMES}}\n${(await bundle).code}`, globals);
  return globals as { library: typeof browser; TextDecoder?: unknown };
}
