import { once } from 'node:events';
import { expect, test } from '@jest/globals';
import {
  type ClientRSocket,
  type ClientRSocketOptions,
  ErrorCode,
  MimeType,
  type ServerRSocketOptions,
} from 'nestjs-rsocket';
import { firstValueFrom, lastValueFrom } from 'rxjs';
import { WebSocket } from 'ws';
import { helloSetup, need, requestOf } from '../overload/raw-window.js';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { Flag, frame, RawPeer, routed, setupFrame } from '../support/raw-peer.js';
import { settled, until } from '../support/waiting.js';
import { createApp, type Item, itemOf, KIB, MIB, type Shape } from './app.js';
import type { CappedProcess } from './capped-process.js';

/** One way of putting a load on a server. What is left out is as in the plainest way. */
export interface Form {
  name: string;
  scheme?: 'tcp' | 'ws';
  resume?: boolean;
  shape?: Shape;
  /** Whether the route has `concurrency: 1`. */
  isQueued?: boolean;
  /** Over how many connections the load is spread. */
  clients?: number;
  /** Of each item, event or upload. */
  bytes?: number;
  /** Whether the offenders speak as other libraries do. */
  hasNoWindow?: boolean;
}

export const TCP: Form = { name: 'TCP' };
export const WEBSOCKET: Form = { name: 'WebSocket', scheme: 'ws' };
export const OBJECTS: Form = { name: 'small objects', shape: 'objects' };

/** Payloads that are small on the wire, and of which the heap can't hold two. */
export const swelling = ({ heapMib }: CappedProcess): Form => ({
  name: 'nearly half of the heap once decoded',
  shape: 'empty objects',
  bytes: (heapMib * MIB) / 50,
});

/** The largest loads move more than the heap through a socket. */
const LOAD_MS = 55_000;
const NAMES_BUDGET = expect.stringContaining('limits.maxMemoryBytes');
/** Bytes are sent as they are, which saves encoding the same value again and again. */
const AS_JSON = { mimeType: MimeType.JSON };
/** So that the offender's own budget does not spare the server. */
const UNBOUNDED = { maxMemoryBytes: 4096 * MIB, maxBufferedBytes: 4096 * MIB };

/** The default budget, and a little for compiled code and the connections themselves. */
const mostMib = ({ heapMib }: CappedProcess) => heapMib / 4 + 16;

/** Decoded, one large payload of objects is over the budget. It passes under the permit. */
const oversizeMib = (bytes: number, shape: Shape = 'text') =>
  (bytes / MIB) * { text: 0, objects: 5, 'empty objects': 22 }[shape];

function optionsOf({ scheme = 'tcp', resume = false }: Form): ServerRSocketOptions {
  return { url: `${scheme}://127.0.0.1:0`, resume };
}

async function offenders(url: string, { clients = 1, resume = false, hasNoWindow }: Form) {
  const options: ClientRSocketOptions = { resume, limits: UNBOUNDED, gracePeriodMs: 0, logger: recordingLogger() };
  if (hasNoWindow) options.peerKind = 'other';
  const all = Array.from({ length: clients }, () => clientFor(url, options));
  await Promise.all(all.map((client) => client.connect()));
  return (index: number): ClientRSocket => all[index % clients];
}

export function testSlowReaders(capped: CappedProcess, forms: Form[]) {
  test.each(forms)('20 slow readers of a hot Observable: $name', async (form) => {
    const { bytes = 4000 } = form;
    const { url, expectUnharmed } = await capped.serve(optionsOf(form));
    const clientAt = await offenders(url, form);
    const readers = Array.from({ length: 20 }, (_, at) => clientAt(at).stream<Item>('feed')[Symbol.asyncIterator]());
    const firsts = readers.map((reader) => reader.next());
    await until(async () => (await capped.ask('status')).readers === 20);

    // Kept for every reader, these would fill the heap.
    const count = Math.ceil((capped.heapMib * MIB) / 20 / (bytes + 150));
    await capped.ask('publish', { count, bytes });
    await expectUnharmed(mostMib(capped));

    await capped.ask('endFeed');
    const outcomes = await Promise.allSettled(
      readers.map(async (reader, at) => {
        let read = 0;
        for (let step = await firsts[at]; !step.done && step.value.index === read; step = await reader.next()) read++;
        return read;
      }),
    );
    const failed = outcomes.filter((outcome) => outcome.status === 'rejected');
    expect(failed.length).toBeGreaterThanOrEqual(10);
    for (const outcome of outcomes) {
      if (outcome.status === 'rejected') expect(outcome.reason.message).toEqual(NAMES_BUDGET);
      else expect(outcome.value).toBe(count);
    }
    expect(await firstValueFrom(clientAt(0).request('echo', 7))).toBe(7);
  });
}

export function testStalledEvents(capped: CappedProcess, forms: Form[]) {
  test.each(forms)('events to a stalled handler wait, and none is lost: $name', async (form) => {
    const { bytes = 50_000, shape, isQueued, hasNoWindow } = form;
    const { url, expectUnharmed } = await capped.serve(optionsOf(form));
    const client = (await offenders(url, form))(0);
    const body = JSON.stringify(itemOf(0, bytes, shape).body);
    const route = isQueued ? 'queued-event' : 'event';
    let sent = 0;
    let isEnough = false;
    const emitting = (async () => {
      while (!isEnough)
        await lastValueFrom(client.emit(route, Buffer.from(`{"index":${sent++},"body":${body}}`), AS_JSON));
    })();
    emitting.catch(() => undefined);

    await until(async () => (await capped.ask('status')).events > 0);
    if (hasNoWindow) await until(async () => (await capped.ask('status')).paused === 1);
    await settled(() => sent, 500);
    expect((await capped.ask('status')).paused).toBe(hasNoWindow ? 1 : 0);
    await expectUnharmed(mostMib(capped) + oversizeMib(bytes, shape));
    expect((await capped.ask('status')).events).toBeLessThan(sent);

    isEnough = true;
    await capped.ask('release');
    await emitting;
    await until(async () => (await capped.ask('status')).events >= sent);
    expect(await capped.ask('status')).toMatchObject({ events: sent, eventsOutOfOrder: 0, warnings: [] });
    await expectUnharmed(8);
  });
}

export function testUploads(capped: CappedProcess, forms: Form[]) {
  test.each(forms)('20 large uploads at once: $name', async (form) => {
    const { bytes = (capped.heapMib * MIB) / 16, shape } = form;
    const { url, expectUnharmed } = await capped.serve(optionsOf(form));
    const clientAt = await offenders(url, form);
    const item = itemOf(0, bytes, shape);
    const json = Buffer.from(JSON.stringify(item));
    let refused = 0;
    const uploads = Array.from({ length: 20 }, (_, at) =>
      firstValueFrom(clientAt(at).request('call', json, AS_JSON)).catch((error: unknown) => (refused++, error)),
    );

    await until(async () => {
      const { calls } = await capped.ask('status');
      return form.hasNoWindow ? refused + calls === 20 : calls > 0;
    }, LOAD_MS);
    await settled(() => capped.ask('status').then(({ calls }) => calls), 500);
    await expectUnharmed(mostMib(capped) + oversizeMib(bytes, shape));

    await capped.ask('release');
    const outcomes = await Promise.all(uploads);
    const errors = outcomes.filter((outcome) => outcome !== item.body.length);
    for (const error of errors) expect(error).toMatchObject({ errorCode: ErrorCode.REJECTED, message: NAMES_BUDGET });
    expect(errors.length).toBeLessThan(form.hasNoWindow ? 20 : 1);
    expect(await firstValueFrom(clientAt(0).request('call', json, AS_JSON))).toBe(item.body.length);
  });
}

/** A peer that sets up and never reads. */
async function connectDeaf(url: string) {
  if (url.startsWith('tcp:')) {
    const peer = await RawPeer.setUp(url);
    afterTest(() => peer.destroy());
    return void peer.socket.pause();
  }
  const socket = new WebSocket(url).on('error', () => undefined);
  afterTest(() => socket.terminate());
  await once(socket, 'open');
  socket.send(setupFrame().subarray(3));
  socket.pause();
}

export function testBroadcast(capped: CappedProcess, forms: (Form & { bufferedMib?: number })[]) {
  test.each(forms)('broadcast() with a peer that has stopped reading: $name', async (form) => {
    const { bufferedMib } = form;
    const limits = bufferedMib ? { maxBufferedBytes: bufferedMib * MIB } : {};
    const { url, healthy, expectUnharmed } = await capped.serve({ ...optionsOf(form), limits });
    await connectDeaf(url);
    await until(async () => (await capped.ask('status')).peers === 2);

    const count = await capped.ask('broadcast', (capped.heapMib * MIB) / 70);
    await until(() => healthy.events === count);
    await expectUnharmed(bufferedMib ? bufferedMib * 1.5 : mostMib(capped));
    const { warnings } = await capped.ask('status');
    expect(warnings[0]).toMatch(bufferedMib ? /Could not send.*maxBufferedBytes/ : /Could not send.*maxMemoryBytes/);
  });
}

export function testWaitingCalls(capped: CappedProcess, forms: Form[]) {
  test.each(forms)("a client's calls that wait for a connection: $name", async ({ shape = 'text' }) => {
    const silent = await RawPeer.listen();
    afterTest(silent.close);
    await capped.ask('dial', silent.url);
    const growthMib = await capped.watchGrowth();

    const count = Math.ceil((capped.heapMib * MIB) / 50_000);
    await capped.ask('callMany', { count, bytes: shape === 'text' ? 50_000 : 10_000, shape });
    expect(await growthMib()).toBeLessThan(mostMib(capped));
    expect((await capped.ask('status')).failures[0]).toMatch(/^The call was not sent.*maxMemoryBytes/);
  });
}

export function testUnreadItems(capped: CappedProcess, forms: Form[]) {
  test.each(forms)("a client's readers that ask for more than the heap and stall: $name", async (form) => {
    const { shape = 'text' } = form;
    const app = createApp();
    const { url } = await serve(app.controllers, { server: { ...optionsOf(form), limits: UNBOUNDED } });
    await capped.ask('dial', url);
    const growthMib = await capped.watchGrowth();

    const count = Math.ceil((capped.heapMib * MIB) / 20 / (64 * KIB));
    await capped.ask('stallReaders', { readers: 20, count, bytes: (shape === 'text' ? 64 : 16) * KIB, shape });
    await until(() => app.seen.sending === 0, LOAD_MS);
    expect(await capped.ask('echo')).toBe(7);
    expect(await growthMib()).toBeLessThan(mostMib(capped));

    await capped.ask('readOnce');
    expect((await capped.ask('status')).failures).toEqual([
      expect.stringMatching(/^Items that wait for their reader.*maxMemoryBytes/),
    ]);
  });
}

export function testChannelItems(capped: CappedProcess, forms: Form[]) {
  test.each(forms)('20 channels to stalled handlers: $name', async (form) => {
    const { bytes = 50_000, shape } = form;
    const { url, expectUnharmed } = await capped.serve(optionsOf(form));
    const clientAt = await offenders(url, form);
    const json = Buffer.from(JSON.stringify(itemOf(0, bytes, shape)));
    let failed = 0;
    const uploads = Array.from({ length: 20 }, (_, at) =>
      firstValueFrom(clientAt(at).channel('upload', [json], AS_JSON)).catch((error: Error) => (failed++, error)),
    );

    await until(() => failed >= 19, LOAD_MS);
    await expectUnharmed(mostMib(capped) + oversizeMib(bytes, shape));

    await capped.ask('release');
    const errors = (await Promise.all(uploads)).filter((outcome) => outcome !== 1);
    for (const error of errors) expect(error).toMatchObject({ message: NAMES_BUDGET });
  });
}

const EVENT = routed('event');
const jsonOf = (bytes: number) => Buffer.from(JSON.stringify(itemOf(0, bytes)));
const [TINY, MEDIUM, LARGE] = [10, 40_000, 2 * MIB].map(jsonOf);

/** The frames with which a peer oversteps its window, for each stream id. */
const CHEATS: Record<string, (streamId: number) => Uint8Array> = {
  'tiny events': (id) => requestOf('REQUEST_FNF', id, 'event', TINY),
  'medium calls': (id) => requestOf('REQUEST_RESPONSE', id, 'call', MEDIUM),
  'large calls': (id) => requestOf('REQUEST_RESPONSE', id, 'call', LARGE),
  'large events that claim to be small': (id) =>
    frame('REQUEST_FNF', id, { flags: Flag.SMALL_REQUEST, metadata: EVENT, data: LARGE }),
  'events without a size flag': (id) => frame('REQUEST_FNF', id, { metadata: EVENT, data: MEDIUM }),
  'requests that it never finishes': (id) =>
    frame('REQUEST_RESPONSE', id, { flags: Flag.FOLLOWS | Flag.LARGE_REQUEST, metadata: EVENT, data: MEDIUM }),
  'empty requests that it never finishes': (id) =>
    frame('REQUEST_RESPONSE', id, { flags: Flag.FOLLOWS | Flag.SMALL_REQUEST, metadata: EVENT }),
  'calls whose replies it never reads': (id) => requestOf('REQUEST_RESPONSE', id, 'echo', MEDIUM),
  'needs whose answers it never reads': (id) => need(id * KIB, id * MIB),
};

export function testIgnoredWindows(capped: CappedProcess) {
  test.each(Object.keys(CHEATS))('4 peers that ignore their window hurt only themselves: %s', async (name) => {
    const { url, expectUnharmed } = await capped.serve(optionsOf(TCP));
    const peers = await Promise.all(Array.from({ length: 4 }, () => RawPeer.setUp(url, helloSetup())));
    let written = 0;
    for (const { socket } of peers) {
      afterTest(() => socket.destroy());
      let streamId = -1;
      const flood = () => {
        while (written < 2 * capped.heapMib * MIB && !socket.destroyed) {
          const frames: Uint8Array[] = [];
          for (let size = 0; size < 64 * KIB; size += frames.at(-1)!.length) frames.push(CHEATS[name]((streamId += 2)));
          const bytes = Buffer.concat(frames);
          written += bytes.length;
          if (!socket.write(bytes)) return;
        }
      };
      socket.pause().on('drain', flood);
      flood();
    }
    await settled(() => written, 1000);
    // Under the permit, one of them may hold as much as the largest payload, outside the heap.
    await expectUnharmed(mostMib(capped) + (name === 'requests that it never finishes' ? 1.1 * 64 : 0));
    const newcomer = clientFor(url);
    expect(await newcomer.call('echo', 7, { timeoutMs: 10_000 })).toBe(7);
  });
}
