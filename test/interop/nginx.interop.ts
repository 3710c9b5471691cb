import { describe, expect, test } from '@jest/globals';
import { ErrorCode, type ServerRSocketOptions } from 'nestjs-rsocket';
import type { RSocketClientOptions } from 'nestjs-rsocket/core';
import { closedPort, range, service, tally, watchedClient } from '../resilience/nest-harness.js';
import { startNginx } from '../resilience/nginx.js';
import { makeCertificates } from '../support/certificates.js';
import { all, failureOf, until } from '../support/waiting.js';

const { ca, server: identity } = await makeCertificates();
const FILES = { 'cert.pem': identity.cert, 'key.pem': identity.key };
const CERTIFICATE = 'ssl_certificate cert.pem; ssl_certificate_key key.pem;';

interface Layout {
  server?: ServerRSocketOptions;
  client?: RSocketClientOptions;
  names?: string[];
  balance?: string;
  idleTimeout?: string;
}

/** Servers behind nginx, configured as docs/deployment.md shows, and a client of nginx. */
async function behindNginx(scheme: string, layout: Layout = {}) {
  const { names = ['a'], balance = '', idleTimeout = '10m' } = layout;
  const isWebSocket = scheme.startsWith('ws');
  const isSecure = scheme === 'tls' || scheme === 'wss';
  const url = isWebSocket ? 'ws://127.0.0.1:0/rsocket' : 'tcp://127.0.0.1:0';
  const servers = await Promise.all(names.map((name) => service({ name, url, ...layout.server })));
  const front = new URL(await closedPort()).host;
  const members = servers.map((server) => `server ${new URL(server.url).host} max_fails=0;`);
  const upstream = `upstream posts { ${balance} ${members.join(' ')} }`;
  const listen = isSecure ? `listen ${front} ssl; ${CERTIFICATE}` : `listen ${front};`;
  const stream = `${upstream} server { ${listen} proxy_pass posts; proxy_timeout ${idleTimeout}; }`;
  const http = `${upstream} server { ${listen}
    location /rsocket {
      proxy_pass http://posts;
      proxy_http_version 1.1;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection upgrade;
      proxy_set_header Host $http_host;
      proxy_set_header X-Forwarded-For $remote_addr;
      proxy_read_timeout ${idleTimeout};
    } }`;
  const nginx = await startNginx(isWebSocket ? { http } : { stream }, FILES);
  const options = { tls: isSecure ? { ca } : undefined, ...layout.client };
  const client = watchedClient(`${scheme}://${front}${isWebSocket ? '/rsocket' : ''}`, options);
  return { servers, nginx, client, front };
}

describe.each(['tcp', 'tls', 'ws', 'wss'])('behind nginx over %s', (scheme) => {
  test('all four interactions work, with large payloads and cancellation', async () => {
    const { servers, client } = await behindNginx(scheme);
    const large = 'x'.repeat(3_000_000);
    expect((await client.ask('echo', large)) === large).toBe(true);
    expect(await all(client.stream('count', { to: 5000 }))).toEqual(range(5000));
    expect(await all(client.channel('mirror', range(5000)))).toEqual(range(5000));
    for await (const n of client.stream('count', {})) if (n === 10) break;
    client.emit('event', 1);
    await until(() => servers[0].stopped === 2 && servers[0].events.length === 1);
  });

  test('a pool spreads over the servers, and their restarts in turn fail no call', async () => {
    const names = ['a', 'b', 'c'];
    const server = { gracePeriodMs: 10_000 };
    const { servers, client } = await behindNginx(scheme, { names, server, client: { poolSize: 3, ...server } });
    await client.connect();
    await until(() => client.count('connect') === 3);
    expect(tally(await Promise.all(range(6).map(() => client.ask('name'))))).toEqual({ a: 2, b: 2, c: 2 });
    const failures: unknown[] = [];
    let sent = 0;
    let isRunning = true;
    const load = range(8).map(async () => {
      while (isRunning) {
        client.emit('event', sent++);
        await client.ask('sleep', 2).catch((error) => failures.push(error));
      }
    });
    for (const old of [...servers]) {
      await old.app.close();
      servers.push(await service({ url: old.url, ...server }));
      const goal = sent + 200;
      await until(() => sent > goal);
    }
    isRunning = false;
    await Promise.all(load);
    await client.close();
    await Promise.all(servers.map(({ app }) => app.close()));
    expect([failures, client.logs]).toEqual([[], []]);
    expect(servers.flatMap(({ events }) => events as number[]).sort((a, b) => a - b)).toEqual(range(sent));
  });

  test('with each address kept to one server, a stream goes on across reloads of nginx', async () => {
    const resumes = { resume: true };
    const layout = { names: ['a', 'b'], balance: 'hash $remote_addr consistent;', server: resumes, client: resumes };
    const { nginx, client } = await behindNginx(scheme, layout);
    let expected = 0;
    let reloads = 0;
    for await (const n of client.stream('count', {})) {
      if (n !== expected++) throw new Error(`Item ${n} came in place of ${expected - 1}.`);
      if (client.count('resume') < reloads || expected % 2000 !== 0) continue;
      if (reloads++ === 3) break;
      nginx.reload();
    }
    expect([client.count('connect'), client.count('resume')]).toEqual([1, 3]);
  });

  test("KEEPALIVE holds an idle connection open past nginx's timeout", async () => {
    const { client, front } = await behindNginx(scheme, { idleTimeout: '1s', client: { keepAliveMs: 100 } });
    await client.connect();
    const tls = /tls|wss/.test(scheme) ? { ca } : undefined;
    const quiet = watchedClient(`${scheme}://${front}/rsocket`, { tls });
    await quiet.connect();
    await until(() => quiet.count('disconnect') === 2);
    expect(client.events).toEqual(['connect']);
  });
});

test('a RESUME that nginx sends to another server fails with REJECTED_RESUME, and calls go on', async () => {
  const layout = { names: ['a', 'b'], server: { resume: true }, client: { resume: true }, idleTimeout: '500ms' };
  const { client } = await behindNginx('tcp', layout);
  expect((await failureOf(client.request('hold'))).errorCode).toBe(ErrorCode.REJECTED_RESUME);
  expect(await client.ask('echo', 1)).toBe(1);
});

test("a page of the proxy's own origin gets through, and the server sees the forwarded address", async () => {
  const { servers, front } = await behindNginx('wss');
  await watchedClient(`wss://${front}/rsocket`, { tls: { ca }, headers: { origin: `https://${front}` } }).connect();
  expect([...servers[0].server.peers][0].headers['x-forwarded-for']).toBe('127.0.0.1');
});
