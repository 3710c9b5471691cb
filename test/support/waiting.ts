import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { lastValueFrom, type Observable, toArray } from 'rxjs';

export function deferred<T = void>() {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((...settle) => ([resolve, reject] = settle));
  return { promise, resolve, reject };
}

/** Waits for a state that no event announces. */
export async function until(condition: () => unknown, timeoutMs = 15_000) {
  const deadline = Date.now() + timeoutMs;
  for (let round = 0; !(await condition()); round++) {
    if (Date.now() > deadline) throw new Error(`Still false after ${timeoutMs} ms: ${condition}`);
    await (round < 20 ? nextTurn() : sleep(5));
  }
}

export const all = <T>(source: Observable<T>) => lastValueFrom(source.pipe(toArray()));

/** The error of a call that must fail. */
export async function failureOf(call: Observable<unknown> | Promise<unknown>) {
  const outcome = await ('then' in call ? call : all(call)).then(
    (value) => ({ value }),
    (error) => ({ error }),
  );
  if ('value' in outcome) throw new Error(`The call should have failed, but gave ${JSON.stringify(outcome.value)}.`);
  return outcome.error;
}

/** Resolves once a count has stopped rising. */
export async function settled(count: () => number | Promise<number>, quietMs = 100) {
  for (let before = -1, now; before !== (now = await count()); await sleep(quietMs)) before = now;
  return count();
}
