import { type Timer, unref } from '../scheduler.js';

const SAMPLE_MS = 25;
/** The delay is the worst of about the last second. */
const SAMPLES = 40;

let watchers = 0;
let timer: Timer | undefined;
let lastTick = 0;
let delays: number[] = [];

/** One timer serves the whole process, and runs only while somebody watches. Returns the way to stop. */
export function watchEventLoop(): () => void {
  if (watchers++ === 0) {
    lastTick = performance.now();
    delays = [];
    timer = unref(
      setInterval(() => {
        if (delays.push(overdueMs()) > SAMPLES) delays.shift();
        lastTick = performance.now();
      }, SAMPLE_MS),
    );
  }
  return () => {
    if (--watchers === 0) clearInterval(timer);
  };
}

export function eventLoopDelayMs(): number {
  return Math.max(0, overdueMs(), ...delays);
}

function overdueMs(): number {
  return performance.now() - lastTick - SAMPLE_MS;
}
