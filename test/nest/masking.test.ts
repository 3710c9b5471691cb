import { describe, expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { MessagePattern, RpcException } from '@nestjs/microservices';
import { type ClientRSocket, ConnectPattern, RSocketController, RSocketRecord } from 'nestjs-rsocket';
import { catchError, lastValueFrom, NEVER, type Observable } from 'rxjs';
import { clientFor, serve } from '../support/nest.js';
import { failureOf } from '../support/waiting.js';

const MASKED = { status: 'error', message: 'Internal server error' };

function leak(): never {
  throw new Error('db password is hunter2');
}

async function expectMasked(call: Observable<unknown>, logs: string[], secret: string) {
  logs.length = 0;
  const error = await failureOf(call);
  expect([error.errorCodeName, error.getError()]).toEqual(['APPLICATION_ERROR', MASKED]);
  expect(logs.join()).toContain(secret);
}

describe('an error while a reply is written is logged and masked', () => {
  // prettier-ignore
  @Controller()
  class Replies {
    @MessagePattern('getter') getter() { return { get name() { return leak(); } }; }
    @MessagePattern('toJSON') json() { return { toJSON: leak }; }
    @MessagePattern('item') *item() { yield 1; yield { toJSON: leak }; }
    @MessagePattern('codec') codec() { return new RSocketRecord({}, { mimeType: 'application/x.broken' }); }
    @MessagePattern('plain') plain() { return 1; }
  }

  test.each(['getter', 'toJSON', 'item', 'codec'])('from the route %p', async (route) => {
    const codecs = [{ mimeTypes: ['application/x.broken'], encode: leak, decode: leak }];
    const { client, logs } = await serve([Replies], { server: { codecs } });
    await expectMasked(client.stream(route), logs, 'hunter2');
  });

  test('from a getter under CBOR', async () => {
    const { client, logs } = await serve([Replies], { client: { dataMimeType: 'application/cbor' } });
    await expectMasked(client.request('getter'), logs, 'hunter2');
  });

  test.each([
    ['throws', leak],
    ['rejects', async () => leak()],
  ])('from a serializer that %s', async (_, serialize) => {
    const { client, logs } = await serve([Replies], { server: { serializer: { serialize } } });
    await expectMasked(client.request('plain'), logs, 'hunter2');
  });
});

describe.each([
  ['@Controller', Controller],
  ['@RSocketController', RSocketController],
])('a gateway in a %s', (_, Decorator) => {
  // prettier-ignore
  @Controller()
  class Origin {
    @ConnectPattern('open') open() {}
    @ConnectPattern('shut') shut() { throw new RpcException('Bad service token'); }
    @MessagePattern('never') never() { return NEVER; }
    @MessagePattern('refuses') refuses() { throw new RpcException('Sold out'); }
  }

  function gatewayTo(origin: ClientRSocket) {
    // prettier-ignore
    @Decorator()
    class Gateway {
      @MessagePattern('returned') returned(route: string) { return origin.stream(route); }
      @MessagePattern('sent') sent(route: string) { return origin.send(route, 0); }
      @MessagePattern('awaited') awaited(route: string) { return lastValueFrom(origin.request(route)); }
      @MessagePattern('delegated') async *delegated(route: string) { yield* origin.stream(route); }
      @MessagePattern('explained') explained(route: string) {
        return origin.request(route).pipe(catchError(() => Promise.reject(new RpcException('Try later'))));
      }
    }
    return serve([Gateway]);
  }
  const ROUTES = ['returned', 'sent', 'awaited', 'delegated'];

  test("keeps its upstream's address to itself, unless it says more", async () => {
    const { app, url } = await serve([Origin]);
    await app.close();
    const { client, logs } = await gatewayTo(clientFor(url, { reconnect: false }));
    for (const route of ROUTES) await expectMasked(client.stream(route, 'never'), logs, new URL(url).host);
    expect((await failureOf(client.request('explained', 'never'))).message).toBe('Try later');
  });

  test('masks its own timeout', async () => {
    const origin = await serve([Origin], { client: { setup: { route: 'open' }, timeoutMs: 10 } });
    const { client, logs } = await gatewayTo(origin.client);
    for (const route of ROUTES) await expectMasked(client.stream(route, 'never'), logs, 'timeoutMs');
  });

  test('masks why it was refused', async () => {
    const origin = await serve([Origin], { client: { setup: { route: 'shut' }, reconnect: false } });
    const { client, logs } = await gatewayTo(origin.client);
    for (const route of ROUTES) await expectMasked(client.stream(route, 'never'), logs, 'Bad service token');
  });

  test("passes on what its upstream's handler threw", async () => {
    const origin = await serve([Origin], { client: { setup: { route: 'open' } } });
    const { client } = await gatewayTo(origin.client);
    for (const route of ROUTES) expect((await failureOf(client.stream(route, 'refuses'))).message).toBe('Sold out');
  });
});
