import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import {
  type CallHandler,
  type INestMicroservice,
  ServiceUnavailableException,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { MessagePattern, RpcException } from '@nestjs/microservices';
import { ConnectPattern, ErrorCode, RSocketController, RSocketException } from 'nestjs-rsocket';
import { listen, type RSocketClientOptions, RSocketError } from 'nestjs-rsocket/core';
import { catchError, NEVER, of, throwError } from 'rxjs';
import { makeCertificates } from '../support/certificates.js';
import { afterTest } from '../support/cleanup.js';
import { serve } from '../support/nest.js';
import { frame, RawPeer, setupFrame } from '../support/raw-peer.js';
import { failureOf, until } from '../support/waiting.js';
import { closedPort, plainServer, service, watchedClient } from './nest-harness.js';

const raise = (error: unknown) => (): never => {
  throw error;
};

/** Whether a stream that resubscribes ends at the client's failures to connect, or goes on trying. */
async function fateOfStream(url: string | string[], options: RSocketClientOptions = {}) {
  const client = watchedClient(url, { limits: { maxWaitMs: 60 }, ...options });
  const reader = watchedClient(url, { limits: { maxWaitMs: 60 }, ...options });
  let fate = 'passes';
  const reading = reader.stream('feed', undefined, { resubscribe: true }).subscribe({ error: () => (fate = 'lasts') });
  const error = await failureOf(client.request('feed'));
  // With `peerKind`, the client doesn't wait for the verdict, so a refusal comes as a disconnect.
  const failures = () => reader.count('error') + reader.count('disconnect');
  // The stream must outlive `maxWaitMs`, and several attempts at each server.
  await Promise.all([sleep(100), until(() => fate === 'lasts' || failures() >= 3 * [url].flat().length)]);
  reading.unsubscribe();
  return { fate, errorCode: error.errorCode, message: error.message, details: error.details };
}

async function urlOf(scheme: string, server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => server.close());
  return `${scheme}://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

describe('a Nest login', () => {
  async function loginThat(place: string, act: () => unknown, configure?: (app: INestMicroservice) => unknown) {
    @RSocketController()
    class Login {
      @ConnectPattern()
      @UseGuards({ canActivate: () => place !== 'guard' || (act() as boolean) })
      login() {
        return place === 'handler' ? act() : undefined;
      }

      @MessagePattern('feed')
      feed() {
        return NEVER;
      }
    }
    return (await serve([Login], { configure })).url;
  }

  const AWAY = new Error('The database is away.');

  describe.each(['handler', 'guard'])('whose %s throws', (place) => {
    test.each([
      ['an Error', 'passes', AWAY, 'Internal server error'],
      ['a 503', 'passes', new ServiceUnavailableException('Later'), 'Later'],
      ['an object with a 502', 'passes', new RpcException({ status: 502, message: 'Later' }), 'Later'],
      ['a relayed REJECTED', 'passes', new RSocketException('Busy', { errorCode: ErrorCode.REJECTED }), 'Busy'],
      ['a 401', 'lasts', new UnauthorizedException('Who?'), 'Who?'],
      ['an RpcException', 'lasts', new RpcException('No.'), 'No.'],
    ])('%s: the failure %s', async (_, fate, error, message) => {
      const url = await loginThat(place, raise(error));
      expect(await fateOfStream(url)).toMatchObject({ fate, errorCode: ErrorCode.REJECTED_SETUP, message });
    });

    test.each([
      ['an Error', 'an RpcException', 'passes', AWAY, () => throwError(() => new RpcException('Sorry.'))],
      ['an Error', 'a reply', 'passes', AWAY, () => of({ ok: false })],
      ['a 503', 'text', 'passes', new ServiceUnavailableException(), () => throwError(() => 'Sorry.')],
      ['an Error', 'a 401', 'lasts', new Error('jwt expired'), () => throwError(() => new UnauthorizedException())],
      ['a 401', 'text', 'lasts', new UnauthorizedException(), () => throwError(() => 'Sorry.')],
      ['a 401', 'a reply', 'lasts', new UnauthorizedException(), () => of({ ok: false })],
    ])('%s that a filter turns into %s: the failure %s', async (_thrown, _answer, fate, error, answer) => {
      const url = await loginThat(place, raise(error), (app) => app.useGlobalFilters({ catch: answer }));
      expect(await fateOfStream(url)).toMatchObject({ fate, errorCode: ErrorCode.REJECTED_SETUP });
    });
  });

  test('whose Error an interceptor hides: the failure passes', async () => {
    const intercept = (_: unknown, next: CallHandler) => next.handle().pipe(catchError(() => of('fallback')));
    const url = await loginThat('handler', raise(AWAY), (app) => app.useGlobalInterceptors({ intercept }));
    expect(await fateOfStream(url)).toMatchObject({ fate: 'passes', message: 'The connection was refused.' });
  });

  test.each([undefined, 'nestjs-rsocket', 'other'] as const)('is told apart with peerKind %s', async (peerKind) => {
    expect((await fateOfStream(await loginThat('guard', () => false), { peerKind })).fate).toBe('lasts');
    expect((await fateOfStream(await loginThat('guard', raise(AWAY)), { peerKind })).fate).toBe('passes');
  });

  test('that fails on one server and refuses on another: the failure passes', async () => {
    const refusing = await loginThat('handler', () => sleep(20).then(raise(new RpcException('No.'))));
    for (const other of [await loginThat('handler', raise(AWAY)), await closedPort()]) {
      expect((await fateOfStream([other, refusing])).fate).toBe('passes');
    }
    expect((await fateOfStream([await loginThat('guard', () => false), refusing])).fate).toBe('lasts');
  });
});

test.each([
  ['an Error', 'passes', new Error('Away.'), undefined],
  ['a 503', 'passes', new RSocketError('Later.', { details: { statusCode: 503 } }), { statusCode: 503 }],
  ['an RSocketError', 'lasts', new RSocketError('No.'), undefined],
])('listen() whose function throws %s: the failure %s', async (_, fate, error, details) => {
  const server = await listen({ url: 'tcp://127.0.0.1:0', logger: { warn() {}, error() {} } }, raise(error));
  afterTest(() => server.close());
  expect(await fateOfStream(server.urls[0])).toMatchObject({ fate, errorCode: ErrorCode.REJECTED_SETUP, details });
});

test("a server's limits pass", async () => {
  const full = await plainServer('a', { limits: { maxConnections: 1 } });
  await watchedClient(full.url).connect();
  const slow = await listen({ url: 'tcp://127.0.0.1:0', limits: { setupTimeoutMs: 20 } }, () => sleep(100, {}));
  afterTest(() => slow.close());
  const strict = await plainServer('b', { limits: { maxSetupBytes: 20 } });
  for (const [url, limit] of [
    [full.url, 'maxConnections'],
    [slow.urls[0], 'setupTimeoutMs'],
    [strict.url, 'maxSetupBytes'],
  ]) {
    expect(await fateOfStream(url)).toMatchObject({ fate: 'passes', message: expect.stringContaining(limit) });
  }
});

test.each([{ lease: true }, { resume: true }])('a server that lacks %j refuses lastingly', async (options) => {
  expect((await fateOfStream((await plainServer('a')).url, options)).fate).toBe('lasts');
});

test('a refusal by an older or foreign server lasts', async () => {
  const refusal = frame('ERROR', 0, { code: ErrorCode.REJECTED_SETUP, data: 'Internal server error' });
  const server = createServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(refusal)));
  expect((await fateOfStream(await urlOf('tcp', server))).fate).toBe('lasts');
});

test('a refusal that passes differs on the wire by the lowest flag alone', async () => {
  const { url } = await plainServer('a', { limits: { maxConnections: 1 } });
  await watchedClient(url).connect();
  expect(await (await RawPeer.connect(url)).send(setupFrame()).rest()).toMatchObject([
    { type: 'ERROR', flags: 1, code: ErrorCode.REJECTED_SETUP, text: 'The server has limits.maxConnections (1).' },
  ]);
});

test.each([
  [401, 'lasts'],
  [403, 'lasts'],
  [404, 'passes'],
  [407, 'passes'],
  [502, 'passes'],
])('HTTP %i %s', async (status, fate) => {
  const server = createHttpServer((_request, response) => response.writeHead(status).end());
  expect(await fateOfStream(await urlOf('ws', server))).toMatchObject({
    fate,
    message: expect.stringContaining(`${status}`),
  });
});

test('HTTP 401 also lasts for a session that is trying to resume', async () => {
  const httpServer = createHttpServer();
  const server = await listen({ httpServer, resume: true, gracePeriodMs: 0 }, { requestStream: () => undefined });
  afterTest(() => server.close());
  const connected = once(httpServer, 'connection');
  const client = watchedClient(`${await urlOf('ws', httpServer)}/rsocket`, { resume: true });
  const failing = failureOf(client.stream('feed', undefined, { resubscribe: true }));
  await client.connect();
  httpServer.removeAllListeners('upgrade').on('request', (_request, response) => response.writeHead(401).end());
  (await connected)[0].destroy();
  expect((await failing).message).toContain('401');
});

test.each(['tls', 'wss'])('over %s, a rejected certificate lasts, and a broken handshake passes', async (scheme) => {
  const { ca, server: identity } = await makeCertificates();
  const { url } = await plainServer('a', {
    url: `${scheme}://127.0.0.1:0`,
    tls: { ...identity, ca, requestCert: true },
  });
  expect((await fateOfStream(url)).fate).toBe('lasts');
  expect(await fateOfStream(url, { tls: { ca }, limits: {} })).toMatchObject({
    fate: 'lasts',
    message: expect.stringContaining('certificate required'),
  });
  for (const answer of ['', 'HTTP/1.1 502 Bad Gateway\r\n\r\n']) {
    const broken = createServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(answer)));
    expect((await fateOfStream(await urlOf(scheme, broken), { tls: { ca } })).fate).toBe('passes');
  }
});

test.each(['setup', 'headers'])('a stream outlives a %s function that throws for a while', async (name) => {
  const { url } = await service({ url: 'ws://127.0.0.1:0' });
  // Such as the refusal of a connection to the service that gives tokens.
  const fail = raise(new RSocketError('Offline.', { errorCode: ErrorCode.REJECTED_SETUP }));
  const endsAt = performance.now() + 300;
  const client = watchedClient(url, { [name]: () => (performance.now() < endsAt ? fail() : {}) });
  for await (const item of client.stream('count', { to: 1 }, { resubscribe: true })) expect(item).toBe(0);
  expect(client.count('connect')).toBe(1);
});
