import { describe } from '@jest/globals';
import { MIB } from '../memory/app.js';
import {
  type Form,
  OBJECTS,
  swelling,
  TCP,
  testBroadcast,
  testChannelItems,
  testIgnoredWindows,
  testSlowReaders,
  testStalledEvents,
  testUnreadItems,
  testUploads,
  testWaitingCalls,
  WEBSOCKET,
} from '../memory/capped-cases.js';
import { useCappedProcess } from '../memory/capped-process.js';

const LINKS: Form[] = [TCP, WEBSOCKET, { name: 'resume', resume: true }];

const alsoSpread = (form: Form): Form[] => [form, { ...form, name: `${form.name}, 20 clients`, clients: 20 }];

const alsoWithoutWindow = (form: Form): Form[] => [
  form,
  { ...form, name: `${form.name}, no window`, hasNoWindow: true },
];

describe('with default options and a heap of 128 MiB', () => {
  const capped = useCappedProcess(128);

  testSlowReaders(capped, [...LINKS.flatMap(alsoSpread), { name: 'tiny items', bytes: 10 }]);
  testStalledEvents(
    capped,
    [
      ...LINKS,
      OBJECTS,
      swelling(capped),
      { name: 'concurrency 1', isQueued: true },
      { name: 'tiny events', bytes: 10 },
      { name: 'tiny events, concurrency 1', bytes: 10, isQueued: true },
      { name: 'events of 4 MiB', bytes: 4 * MIB },
    ].flatMap(alsoWithoutWindow),
  );
  testUploads(capped, LINKS.flatMap(alsoSpread).flatMap(alsoWithoutWindow));
  // Within a window all 20 are decoded, which is slow, so only the harder form runs.
  testUploads(
    capped,
    [OBJECTS, swelling(capped)]
      .flatMap(alsoSpread)
      .flatMap(alsoWithoutWindow)
      .filter((form) => form.hasNoWindow || form.clients),
  );
  testIgnoredWindows(capped);
  testChannelItems(capped, alsoSpread(swelling(capped)));
  testBroadcast(capped, [TCP, WEBSOCKET, { name: 'maxBufferedBytes of 8 MiB', bufferedMib: 8 }]);
  testWaitingCalls(capped, [TCP, OBJECTS]);
  testUnreadItems(capped, [TCP, WEBSOCKET, OBJECTS]);
});

describe('with default options and a heap of 512 MiB', () => {
  const capped = useCappedProcess(512);

  testSlowReaders(capped, alsoSpread(TCP));
  testStalledEvents(capped, [...alsoWithoutWindow(TCP), OBJECTS, swelling(capped)]);
  testUploads(capped, [...alsoSpread(TCP), WEBSOCKET, { ...swelling(capped), hasNoWindow: true }]);
  testBroadcast(capped, [TCP]);
  testWaitingCalls(capped, [TCP]);
  testUnreadItems(capped, [TCP]);
});
