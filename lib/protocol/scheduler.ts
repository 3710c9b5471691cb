interface Host {
  process?: { nextTick?: (task: () => void) => void; versions?: { node?: string } };
  setImmediate?: (task: () => void) => unknown;
}

export type Timer = ReturnType<typeof setTimeout>;

const host = globalThis as Host;

/** Runs a task before the event loop goes on. In Node, promise callbacks that are already running finish first. */
export const afterTick: (task: () => void) => void = host.process?.nextTick ?? ((task) => queueMicrotask(task));

/** React Native's `setImmediate` is a microtask, and lets no I/O in. */
const nodeImmediate = host.process?.versions?.node ? host.setImmediate : undefined;

/** Runs a task after the event loop has seen to I/O. */
export const nextTurn: (task: () => void) => unknown = nodeImmediate ?? ((task) => setTimeout(task, 0));

/** Lets a Node process exit in spite of this timer. */
export function unref(timer: Timer): Timer {
  (timer as { unref?: () => void }).unref?.();
  return timer;
}

/** The wait before the given retry, counted from 0: doubling, and spread so that clients don't return in step. */
export function backoffMs(retry: number, minMs: number, maxMs: number): number {
  return Math.min(maxMs, minMs * 2 ** retry) * (0.5 + Math.random() / 2);
}

/** An attempt that lasts this long has worked, and the next retry starts from the shortest wait again. */
export const STABLE_MS = 1000;
