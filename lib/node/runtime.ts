import { getHeapStatistics } from 'node:v8';
import type { ClientRuntime } from '../protocol/connector.js';
import { ReadThrottle } from '../protocol/intake/read-throttle.js';
import { NODE_SCOPES } from './async-scopes.js';

/** V8's own figure includes the young generation, which is more than half of a small heap and can keep nothing for long. */
function heapBytes(): number {
  const flags = `${process.env.NODE_OPTIONS} ${process.execArgv.join(' ')}`;
  const mib = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  return Math.min(getHeapStatistics().heap_size_limit, Number(mib) * 1024 * 1024 || Infinity);
}

export const NODE_RUNTIME: ClientRuntime = { scopes: NODE_SCOPES, heapBytes: heapBytes(), ReadThrottle };
