// A process of clients that misbehave. Each comes back when it is cut off.
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { RSocketClient } from 'nestjs-rsocket/core';
import { lastValueFrom } from 'rxjs';
import { Flag, frame, routed, setupFrame } from '../../support/raw-peer.js';
import { obey } from './program.js';

const MIB = 1024 * 1024;
const MAX_CREDIT = 0x7fffffff;
const RETURN_MS = 250;
/** Every second client asks for this lifetime, so that a run sees some taken for dead. The rest keep the default. */
const SHORT_LIFETIME_MS = 4000;
/** An upload is a sixteenth of the server's heap. */
const UPLOAD_BYTES = 16 * MIB;

interface Visit {
  readonly url: string;
  readonly maxLifetimeMs: number;
}

const quiet = { warn() {}, error() {} };
const filler = (bytes: number) => Buffer.alloc(bytes, 'x').toString();
const [event, upload] = [filler(50_000), filler(UPLOAD_BYTES)];

/** Runs until the work fails or its connection is lost. */
const asClient =
  (work: (client: RSocketClient) => Promise<unknown>) =>
  async ({ url, maxLifetimeMs }: Visit) => {
    const socket = dial(url);
    const client = new RSocketClient({
      duplex: () => socket,
      maxLifetimeMs,
      reconnect: false,
      gracePeriodMs: 0,
      logger: quiet,
      // The nuisances must not hold each other back through the budget of their own process.
      limits: { maxMemoryBytes: 2048 * MIB },
      handlers: { news() {}, bulletin() {} },
    });
    try {
      await client.connect();
      await Promise.race([work(client), new Promise((resolve) => socket.on('close', resolve))]);
    } finally {
      socket.destroy();
      await client.close();
    }
  };

function dial(url: string) {
  const { hostname, port } = new URL(url);
  return connect(Number(port), hostname).on('error', () => undefined);
}

/** Sends its requests and KEEPALIVEs, and leaves the reading of the socket to `read`. Runs until that has closed. */
const asRawPeer =
  (requests: Uint8Array[], read?: (socket: Socket) => void) =>
  async ({ url, maxLifetimeMs }: Visit) => {
    const socket = dial(url).pause();
    socket.write(Buffer.concat([setupFrame({ keepAliveMs: maxLifetimeMs / 4, maxLifetimeMs }), ...requests]));
    while (!socket.destroyed) {
      socket.write(frame('KEEPALIVE', 0, { flags: Flag.RESPOND }));
      read?.(socket);
      await sleep(500);
    }
  };

const stream = (id: number, route: string, data = '{}') =>
  frame('REQUEST_STREAM', id, { metadata: routed(route), data, requestN: MAX_CREDIT });
const subscription = frame('REQUEST_RESPONSE', 1, { metadata: routed('subscribe'), data: '{}' });

async function read(items: AsyncIterable<unknown>, pauseMs: number) {
  for await (const _ of items) await sleep(pauseMs);
}

async function repeat(pauseMs: number, step: () => Promise<unknown>) {
  for (;;) await step().then(() => sleep(pauseMs));
}

const emit = (client: RSocketClient, route: string, data: unknown, times: number) =>
  Promise.all(Array.from({ length: times }, () => lastValueFrom(client.emit(route, data), { defaultValue: null })));

const KINDS = {
  slowReader: asClient((client) => read(client.stream('hot', {}), 100)),
  slowSubscriber: asRawPeer([subscription], (socket) => socket.read(32_000)),
  deaf: asRawPeer([subscription, stream(3, 'hot'), stream(5, 'count', '{"padding":65536}')]),
  stalledEvents: asClient((client) => repeat(20, () => emit(client, 'stalled', event, 10))),
  unknownEvents: asClient((client) => repeat(50, () => emit(client, 'unknown', 7, 50))),
  uploader: asClient((client) => repeat(1000, () => lastValueFrom(client.request('upload', upload)))),
  /** Behaves well, until its process is stopped. Half of an upload then waits in the server for the rest. */
  frozen: asClient((client) =>
    Promise.all([
      lastValueFrom(client.request('subscribe', {})),
      lastValueFrom(client.stream('hot', {})),
      read(client.stream('count', { padding: 4000 }), 10),
      repeat(0, () => lastValueFrom(client.request('upload', upload.slice(0, 4 * MIB)))),
    ]),
  ),
};

export type Kind = keyof typeof KINDS;
export type Crowd = Partial<Record<Kind, number>>;

const returns: Crowd = {};

async function keepVisiting(kind: Kind, visit: Visit) {
  for (;;) {
    await KINDS[kind](visit).catch(() => undefined);
    await sleep(RETURN_MS);
    returns[kind] = (returns[kind] ?? 0) + 1;
  }
}

const commands = {
  start({ url, crowd }: { url: string; crowd: Crowd }) {
    for (const [kind, count] of Object.entries(crowd) as [Kind, number][])
      for (let n = 0; n < count; n++)
        void keepVisiting(kind, { url, maxLifetimeMs: n % 2 ? SHORT_LIFETIME_MS : 90_000 });
  },
  /** How often clients of each kind have come back. */
  returns: () => returns,
};

export type NuisanceCommands = typeof commands;

obey(commands);
