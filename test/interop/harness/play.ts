import { stripVTControlCharacters } from 'node:util';
import type { Stage } from './stage.js';

const CLEAR_DEADLINE_MS = 10_000;

/** Runs a case. Returns nothing if it passed, else what went wrong and the last frames on the wire. */
export async function play(
  run: (stage: Stage) => Promise<void>,
  stage: Stage,
  deadlineMs: number,
): Promise<string | undefined> {
  try {
    await within(deadlineMs, run(stage));
    return undefined;
  } catch (error) {
    const message = stripVTControlCharacters((error as Error).message).slice(0, 3000);
    return `${message}\n\nLast frames:\n${stage.describe()}`;
  } finally {
    await within(CLEAR_DEADLINE_MS, stage.clear());
  }
}

function within(deadlineMs: number, work: Promise<void>): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`Still waiting after ${deadlineMs} ms.`)), deadlineMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
