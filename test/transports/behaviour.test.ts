import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { describe, expect, test } from '@jest/globals';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  ClientRSocket,
  type ClientRSocketOptions,
  ErrorCode,
  Inbound,
  PushPattern,
  RSocketContext,
  RSocketController,
  RSocketException,
  type ServerRSocket,
  type ServerRSocketOptions,
} from 'nestjs-rsocket';
import { firstValueFrom, NEVER } from 'rxjs';
import { makeCertificates } from '../support/certificates.js';
import { afterTest } from '../support/cleanup.js';
import { clientFor } from '../support/nest.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';
import { HTTP_ADAPTERS, hybridApp, microservice } from './apps.js';
import { socketPath } from './socket-path.js';

const { ca, server: serverIdentity, client: clientIdentity } = await makeCertificates();
let seen: unknown[];
let pulls: number;

@RSocketController()
class Handlers {
  @MessagePattern('echo')
  echo(@Payload() data: unknown) {
    return data;
  }

  @MessagePattern('fail')
  fail() {
    throw new RSocketException('no', { errorCode: 0x301 });
  }

  @MessagePattern('never')
  never() {
    seen.push('never');
    return NEVER;
  }

  @MessagePattern('count')
  async *count() {
    try {
      for (;;) yield ++pulls;
    } finally {
      seen.push('stopped');
    }
  }

  @MessagePattern('askBack')
  askBack(@Ctx() context: RSocketContext) {
    return context.getPeer().request('name');
  }

  @EventPattern('event')
  event(@Payload() data: unknown) {
    seen.push(data);
  }

  @PushPattern()
  push(@Payload() metadata: unknown) {
    seen.push(metadata);
  }

  @ChannelPattern('mirror')
  mirror(@Payload() items: Inbound<unknown>) {
    return items;
  }
}

interface Started {
  app: { close(): Promise<void> };
  server: ServerRSocket;
  options: ClientRSocketOptions;
  /** Destroys the server's side of the latest transport. */
  cut(): void;
}
type Start = (options: ServerRSocketOptions) => Promise<Started>;

function cutterOf(server: ServerRSocket) {
  let latest: Duplex;
  server.unwrap<NodeJS.EventEmitter>().on('connection', (socket: Duplex) => (latest = socket));
  return () => void latest.destroy();
}

const at =
  (url: () => string, tls?: ServerRSocketOptions['tls'], clientTls?: ClientRSocketOptions['tls']): Start =>
  async (options) => {
    const { app, server } = await microservice([Handlers], { url: url(), tls, ...options });
    return { app, server, options: { url: server.urls[0], tls: clientTls }, cut: cutterOf(server) };
  };

const overHttp2: Start = async (options) => {
  const { app, server } = await microservice([Handlers], { url: [], ...options });
  let latest: Duplex;
  const listener = http2.createServer().on('stream', (stream) => {
    stream.respond();
    server.accept((latest = stream));
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  const session = http2.connect(`http://127.0.0.1:${(listener.address() as AddressInfo).port}`);
  afterTest(async () => {
    await app.close();
    session.destroy();
    await new Promise((resolve) => listener.close(resolve));
  });
  return {
    app,
    server,
    options: { duplex: () => session.request({ ':method': 'POST' }) },
    cut: () => latest.destroy(),
  };
};

const onHttpServer =
  (adapter: keyof typeof HTTP_ADAPTERS): Start =>
  async (options) => {
    const { app, servers, origin } = await hybridApp(adapter, [Handlers], options);
    return { app, server: servers[0], options: { url: `ws://${origin}/rsocket` }, cut: cutterOf(servers[0]) };
  };

describe.each<[string, Start]>([
  ['TCP', at(() => 'tcp://127.0.0.1:0')],
  ['TLS', at(() => 'tls://127.0.0.1:0', serverIdentity, { ca })],
  [
    'mutual TLS',
    at(() => 'tls://127.0.0.1:0', { ...serverIdentity, ca, requestCert: true }, { ...clientIdentity, ca }),
  ],
  ['a Unix socket', at(() => `unix://${socketPath()}`)],
  ['an HTTP/2 stream', overHttp2],
  ['ws', at(() => 'ws://127.0.0.1:0/path')],
  ['wss', at(() => 'wss://127.0.0.1:0', serverIdentity, { ca })],
  ["a path of Express's server", onHttpServer('Express')],
  ["a path of Fastify's server", onHttpServer('Fastify')],
])('over %s', (_name, start) => {
  async function open(both: { resume?: boolean } = {}) {
    [seen, pulls] = [[], 0];
    const started = await start(both);
    const client: ClientRSocket = clientFor(undefined, {
      ...started.options,
      ...both,
      handlers: { name: () => 'bob' },
    });
    return { ...started, client };
  }

  test('every interaction works, in both directions, with errors and large payloads', async () => {
    const { client } = await open();
    expect(await all(client.request('echo', { text: 'é😀' }))).toEqual([{ text: 'é😀' }]);
    expect(await all(client.request('askBack'))).toEqual(['bob']);
    expect(await failureOf(client.request('fail'))).toMatchObject({ errorCode: 0x301, message: 'no' });
    const numbers = Array.from({ length: 300 }, (_, n) => n);
    expect(await all(client.channel('mirror', numbers))).toEqual(numbers);
    const bytes = randomBytes(3_000_000);
    const echoes = await all(client.channel<Uint8Array>('mirror', [bytes, bytes]));
    expect(echoes.map((echo) => bytes.equals(echo))).toEqual([true, true]);
    client.emit('event', 1);
    await until(() => seen.length === 1);
    await client.pushMetadata({ tenant: 'acme' });
    await until(() => seen.length === 2);
    expect(seen).toEqual([1, { tenant: 'acme' }]);
  });

  test('a stream follows its credit, and stops when it is cancelled', async () => {
    const { client } = await open();
    for await (const n of client.stream<number>('count', undefined, { prefetch: 2 })) if (n === 5) break;
    await until(() => seen.includes('stopped'));
    expect(pulls).toBeLessThanOrEqual(7);
  });

  test('a cut fails the open calls, and the next call connects again', async () => {
    const { client, cut } = await open();
    const failure = failureOf(client.request('never'));
    await until(() => seen.includes('never'));
    cut();
    expect(await failure).toMatchObject({ errorCode: ErrorCode.CONNECTION_ERROR });
    expect(await firstValueFrom(client.request('echo', 1))).toBe(1);
  });

  test('with resume, a stream goes on across a cut', async () => {
    const { client, cut } = await open({ resume: true });
    let expected = 0;
    for await (const n of client.stream<number>('count')) {
      if (n !== ++expected || n === 200) break;
      if (n === 20) cut();
    }
    expect(expected).toBe(200);
  });

  test('closing the client is heard, and closing the app ends an open call and resolves', async () => {
    const { app, server, client } = await open();
    const gone = deferred<Error>();
    server.on('disconnect', (_peer, cause) => gone.resolve(cause));
    await client.connect();
    await client.close();
    expect(await gone.promise).toMatchObject({ errorCode: ErrorCode.CONNECTION_CLOSE });

    const failure = failureOf(client.request('never'));
    await until(() => seen.includes('never'));
    await app.close();
    expect(await failure).toMatchObject({ message: expect.stringContaining('gracePeriodMs') });
    expect(server.peers.size).toBe(0);
  });
});
