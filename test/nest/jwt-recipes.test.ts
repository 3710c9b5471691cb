import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, test } from '@jest/globals';
import { Controller, UseGuards } from '@nestjs/common';
import { Ctx, MessagePattern } from '@nestjs/microservices';
import { transformSync } from 'esbuild';
import { createRemoteJWKSet, exportJWK, generateKeyPair, SignJWT } from 'jose';
import { type ClientInterceptor, ConnectPattern, RSocketContext } from 'nestjs-rsocket';
import { catchError, firstValueFrom, from, mergeMap, throwError } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { failureOf, until } from '../support/waiting.js';
import { claimsOf, JwtGuard } from './jwt.guard.js';

@Controller()
@UseGuards(JwtGuard)
class Guarded {
  @ConnectPattern()
  connect() {}

  @MessagePattern('me')
  me(@Ctx() context: RSocketContext) {
    return claimsOf.get(context)?.sub;
  }
}

const { publicKey, privateKey } = await generateKeyPair('ES256');
const keySet = JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), kid: 'ours' }] });

function tokenFor(sub: string, { secondsLeft = 600, kid = 'ours' } = {}) {
  const exp = Math.floor(Date.now() / 1000) + secondsLeft;
  const claims = { sub, iss: 'https://login.example.com', aud: 'posts', exp };
  return new SignJWT(claims).setProtectedHeader({ alg: 'ES256', kid }).sign(privateKey);
}

const setupWith = (token: string) => ({ auth: { type: 'bearer', token } as const });

type Answer = (response: ServerResponse) => unknown;
const withKeys: Answer = (response) => response.end(keySet);

/** A guarded server, which fetches its keys from a local issuer. */
async function start(answer = withKeys) {
  const issuer = { answer };
  const http = createServer((_, response) => issuer.answer(response)).listen(0, '127.0.0.1');
  afterTest(() => http.close().closeAllConnections());
  await once(http, 'listening');
  const address = new URL(`http://127.0.0.1:${(http.address() as AddressInfo).port}`);
  const keys = { provide: 'JWT_KEYS', useValue: createRemoteJWKSet(address, { timeoutDuration: 500 }) };
  return { issuer, ...(await serve({ controllers: [Guarded], providers: [keys] })) };
}

/** The interceptor `freshToken`, compiled from the manual's text. */
function refreshingInterceptor(tokens: { current: string; refresh(): Promise<string> }): ClientInterceptor {
  const page = readFileSync(new URL('../../docs/client.md', import.meta.url), 'utf8');
  const { code } = transformSync(/^const freshToken\b.*?^};$/ms.exec(page)![0], { loader: 'ts' });
  const scope = { tokens, catchError, from, mergeMap, throwError };
  return new Function(...Object.keys(scope), `${code}; return freshToken;`)(...Object.values(scope));
}

test("the manual's interceptor refreshes a token that the manual's guard refuses", async () => {
  const { url } = await start();
  let refreshes = 0;
  const tokens = {
    current: await tokenFor('old', { secondsLeft: -60 }),
    refresh: async () => (refreshes++, (tokens.current = await tokenFor('new'))),
  };
  const setup = setupWith(await tokenFor('connection'));
  const client = clientFor(url, { setup, interceptors: [refreshingInterceptor(tokens)] });
  expect([await client.call('me'), await client.call('me'), refreshes]).toEqual(['new', 'new', 1]);
});

test('a bad token ends a stream that resubscribes', async () => {
  const { url } = await start();
  for (const token of ['nonsense', await tokenFor('eve', { kid: 'unknown' })]) {
    const stream = clientFor(url, { setup: setupWith(token) }).stream('me', undefined, { resubscribe: true });
    expect(await failureOf(stream)).toMatchObject({ message: 'The token is not valid.', details: { statusCode: 401 } });
  }
});

test.each<[string, Answer]>([
  ['drops the connection', (response) => response.destroy()],
  ['answers 503', (response) => response.writeHead(503).end()],
  ['answers with a web page', (response) => response.end('<html>')],
  ['answers with other JSON', (response) => response.end('{}')],
  ['is silent', () => {}],
])('a stream that resubscribes outlasts an issuer that %s', async (_, answer) => {
  const { url, issuer, logs } = await start(answer);
  const client = clientFor(url, { setup: setupWith(await tokenFor('ada')), reconnect: { minDelayMs: 5 } });
  const failures: string[] = [];
  client.on('error', ({ message }) => void failures.push(message));
  const first = firstValueFrom(client.stream('me', undefined, { resubscribe: true })).catch((error) => error);
  await until(() => failures.length >= 2);
  issuer.answer = withKeys;
  expect([await first, failures[0]]).toEqual(['ada', 'Internal server error']);
  expect(logs).not.toEqual([]);
});
