const listenersOf = new WeakMap<AbortSignal, Set<() => void>>();

function onAbort(this: AbortSignal): void {
  for (const listener of listenersOf.get(this)!) listener();
}

/**
 * Hears a signal abort, and returns the way to stop. All calls that share a signal share one event listener: Node warns
 * of a leak at eleven, and takes linear time to remove each.
 */
export function whenAborted(signal: AbortSignal, listener: () => void): () => void {
  const listeners = listenersOf.get(signal) ?? new Set();
  if (listeners.size === 0) {
    listenersOf.set(signal, listeners);
    signal.addEventListener('abort', onAbort);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', onAbort);
  };
}

/** Aborts with a reason, also where signals have none of their own, as in React Native. */
export function abortWith(controller: AbortController | undefined, reason: unknown): void {
  if (controller && !('reason' in controller.signal)) Object.assign(controller.signal, { reason });
  controller?.abort(reason);
}

/** Whether an error is what Node and browsers throw at code whose signal has aborted. */
export function isAbort(error: unknown): boolean {
  return (error as Error | undefined)?.name === 'AbortError';
}
