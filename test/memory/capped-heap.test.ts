// The other forms of each load, and a heap of 512 MiB, are in test/interop/memory.interop.ts.
import { describe } from '@jest/globals';
import {
  OBJECTS,
  TCP,
  testBroadcast,
  testSlowReaders,
  testStalledEvents,
  testUploads,
  testWaitingCalls,
} from './capped-cases.js';
import { useCappedProcess } from './capped-process.js';

describe('with default options and a heap of 128 MiB', () => {
  const capped = useCappedProcess(128);

  testSlowReaders(capped, [TCP]);
  testStalledEvents(capped, [TCP, OBJECTS, { name: 'concurrency 1', isQueued: true }]);
  testUploads(capped, [TCP]);
  testBroadcast(capped, [{ name: 'maxBufferedBytes of 8 MiB', bufferedMib: 8 }]);
  testWaitingCalls(capped, [TCP]);
});
