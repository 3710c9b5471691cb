import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { describe, expect, test } from '@jest/globals';
import { type CanActivate, Controller, type ExecutionContext, Get, UseGuards } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { ConnectPattern, ErrorCode, type RSocketContext, RSocketController } from 'nestjs-rsocket';
import { NEVER } from 'rxjs';
import { makeCertificates } from '../support/certificates.js';
import { clientFor } from '../support/nest.js';
import { frame, hex, prefixed, RawPeer, routed, setupFrame } from '../support/raw-peer.js';
import { all, until } from '../support/waiting.js';
import { hybridApp, microservice } from './apps.js';
import { upgradeStatus } from './upgrade-status.js';

@Controller()
class Pages {
  @Get('page')
  page() {
    return 'page';
  }

  @MessagePattern('one')
  one() {
    return 1;
  }

  @MessagePattern('never')
  never() {
    return NEVER;
  }
}

describe.each(['Express', 'Fastify'] as const)("on %s's server", (adapter) => {
  test('HTTP routes and the upgrades of other paths are left alone', async () => {
    const { origin, httpServer } = await hybridApp(adapter, [Pages], { path: '/live' });
    httpServer.on('upgrade', async (request: IncomingMessage, socket: Duplex) => {
      if (request.url !== '/live/other') return;
      await Promise.resolve();
      socket.end('HTTP/1.1 418 Theirs\r\n\r\n');
    });
    expect(await all(clientFor(`ws://${origin}/live/?a=1`).request('one'))).toEqual([1]);
    expect(await (await fetch(`http://${origin}/page`)).text()).toBe('page');
    expect(await upgradeStatus(`ws://${origin}/live/other`)).toBe(418);
  });

  test('two servers share it, and an upgrade that nobody takes gets 404', async () => {
    const { origin } = await hybridApp(adapter, [Pages], { path: '/a' }, { path: '/b' });
    const statuses = ['a', 'b', 'c'].map((path) => upgradeStatus(`ws://${origin}/${path}`));
    expect(await Promise.all(statuses)).toEqual([101, 101, 404]);
  });
});

test('a guard reads the address, the cookie and the client certificate, at setup and per request', async () => {
  const seen: unknown[] = [];
  const guard: CanActivate = {
    canActivate(context: ExecutionContext) {
      const { remoteAddress, headers, certificate } = context.switchToRpc().getContext<RSocketContext>().getPeer();
      seen.push([context.getHandler().name, remoteAddress, headers.cookie, certificate?.subject.CN]);
      return true;
    },
  };

  @RSocketController()
  @UseGuards(guard)
  class Guarded {
    @ConnectPattern()
    login() {}

    @MessagePattern('call')
    call() {}
  }

  const { ca, server: identity, client } = await makeCertificates();
  const url = ['wss://127.0.0.1:0', 'tls://127.0.0.1:0'];
  const { server } = await microservice([Guarded], { url, tls: { ...identity, ca, requestCert: true } });
  await all(clientFor(server.urls[0], { tls: { ...client, ca }, headers: { Cookie: 'id=7' } }).request('call'));
  await all(clientFor(server.urls[1], { tls: { ...client, ca } }).request('call'));
  expect(seen).toEqual([
    ['login', '127.0.0.1', 'id=7', 'alice'],
    ['call', '127.0.0.1', 'id=7', 'alice'],
    ['login', '127.0.0.1', undefined, 'alice'],
    ['call', '127.0.0.1', undefined, 'alice'],
  ]);
});

test('refused SETUPs and clients that vanish leave no peer, timer or socket behind', async () => {
  const { server, logs } = await microservice([Pages], { url: 'tcp://127.0.0.1:0', resume: true });
  const resources = () => process.getActiveResourcesInfo().filter((name) => /Timeout|TCPSocket/.test(name)).length;
  const baseline = resources();
  const token = hex('01');
  const wrong = [
    setupFrame({ token, dataMimeType: '\n' }),
    setupFrame({ token, dataMimeType: ' ' }),
    setupFrame({ token, metadata: hex('fe 0000ff 01') }),
    prefixed(setupFrame({ token }).subarray(3, 24)),
  ];
  for (let round = 0; round < 10; round++) {
    for (const setup of wrong) {
      const peer = await RawPeer.connect(server.urls[0]);
      expect(await peer.send(setup).rest()).toMatchObject([{ code: ErrorCode.INVALID_SETUP }]);
    }
    const peer = await RawPeer.setUp(server.urls[0]);
    await peer.send(frame('REQUEST_STREAM', 1, { requestN: 1, metadata: routed('never') })).settle();
    peer.socket.resetAndDestroy();
  }
  await until(() => server.peers.size === 0 && resources() <= baseline);
  expect(logs).toEqual([]);
});
