type Schedule = (task: () => void) => unknown;

interface Host {
  process?: { nextTick?: Schedule; versions?: { node?: string } };
  setImmediate?: Schedule;
}

export type Timer = ReturnType<typeof setTimeout>;

const host = globalThis as Host;
const hostProcess = host.process;
const nextTickAtImport = hostProcess?.nextTick;
/** React Native's `setImmediate` is a microtask, and lets no I/O in. */
const immediateAtImport = hostProcess?.versions?.node ? host.setImmediate : undefined;

/** Runs a task before the event loop goes on. In Node, promise callbacks that are already running finish first. */
export function afterTick(task: () => void): void {
  if (nextTickAtImport) scheduleOnEither(nextTickAtImport, hostProcess.nextTick, task);
  else queueMicrotask(task);
}

/** Gives a function that runs the task `afterTick`, once for all the calls that come before that. */
export function oncePerTick(task: () => void): () => void {
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    afterTick(() => {
      isDue = false;
      task();
    });
  };
}

/** Runs a task after the event loop has seen to I/O. */
export function nextTurn(task: () => void): void {
  if (immediateAtImport) scheduleOnEither(immediateAtImport, host.setImmediate, task);
  else setTimeout(task, 0);
}

/**
 * A test may fake the timers before or after it imports this library. If the function has changed since the import,
 * either one may be the fake, so both get the task, and the first to call back runs it.
 */
function scheduleOnEither(atImport: Schedule, current: Schedule | undefined, task: () => void): void {
  if (current === atImport) return void atImport(task);
  let hasRun = false;
  const runOnce = (): void => {
    if (hasRun) return;
    hasRun = true;
    task();
  };
  atImport(runOnce);
  current?.(runOnce);
}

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
