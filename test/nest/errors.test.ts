import { describe, expect, test } from '@jest/globals';
import {
  Catch,
  ConflictException,
  Controller,
  Get,
  HttpException,
  NotFoundException,
  ParseIntPipe,
  UseFilters,
  UseGuards,
  ValidationPipe,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import { IsInt, IsString } from 'class-validator';
import { type ClientRSocket, ErrorCode, RouteParam, RSocketController, RSocketException } from 'nestjs-rsocket';
import { listen, RSocketError } from 'nestjs-rsocket/core';
import { catchError, firstValueFrom, of, throwError } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, moduleOf, serve } from '../support/nest.js';
import { foreignConnection } from '../support/raw-calls.js';
import { all, failureOf, until } from '../support/waiting.js';

class Post {
  @IsString() title!: string;
  @IsInt() stars!: number;
}

@Catch(ConflictException)
class Conflicts {
  catch = () => of('filtered');
}

// prettier-ignore
class Handlers {
  @MessagePattern('create') create(@Payload(ValidationPipe) post: Post) { return post; }
  @MessagePattern('byId.{id}') find(@RouteParam('id', ParseIntPipe) id: number) { throw new NotFoundException(`No ${id}`); }
  @UseGuards({ canActivate: () => Promise.reject(new HttpException('Slow down', 429)) }) @MessagePattern('limited') limited() {}
  @MessagePattern('conflict') conflict() { throw new ConflictException(); }
  @MessagePattern('secret') secret() { throw new Error('secret'); }
  @MessagePattern('secret.rejected') rejected() { return Promise.reject({ password: 'secret' }); }
  @MessagePattern('secret.observable') observable() { return throwError(() => new Error('secret')); }
  @MessagePattern('secret.generator') async *generator() { yield* []; throw new Error('secret'); }
  @MessagePattern('secret.held') async *held() { yield* []; throw new RpcException(new Error('secret')); }
  @EventPattern('secret.event') event(_: unknown) { throw new Error('secret'); }
  @MessagePattern('code') code(errorCode: number) { throw new RSocketException('Zażółć', { errorCode, details: { left: ['ż'] } }); }
  @MessagePattern('code.generator') async *codeLater(errorCode: number) { yield this.code(errorCode); }
  @MessagePattern('plain') plain() { throw new RpcException('Only words'); }
  @MessagePattern('object') object() { throw new RpcException({ code: 'TAKEN', field: 'name' }); }
}
@Controller()
class Stock extends Handlers {}
@RSocketController()
@UseFilters(Conflicts)
class Enhanced extends Handlers {}

describe('an HttpException', () => {
  test('keeps its status and messages in an @RSocketController', async () => {
    const { client } = await serve([Enhanced]);
    const invalid = await failureOf(client.send('create', { stars: 'many' }));
    const messages = ['title must be a string', 'stars must be an integer number'];
    expect(invalid).toMatchObject({ statusCode: 400, error: 'Bad Request', message: messages.join('; ') });
    expect(invalid.getError().message).toEqual(messages);
    expect(await failureOf(client.request('byId.x'))).toMatchObject({ statusCode: 400 });
    expect(await failureOf(client.request('byId.7'))).toMatchObject({ statusCode: 404, message: 'No 7' });
    expect(await failureOf(client.request('limited'))).toMatchObject({ statusCode: 429, message: 'Slow down' });
  });

  test("goes to the controller's own filters first, then to global ones, and keeps its status only after those", async () => {
    const configure = (app: { useGlobalFilters(filter: object): unknown }) =>
      app.useGlobalFilters({ catch: () => of('global') });
    const { client } = await serve([Enhanced], { configure });
    expect(await all(client.request('conflict'))).toEqual(['filtered']);
    expect(await all(client.request('secret'))).toEqual(['global']);
    expect(await all(client.request('byId.7'))).toEqual(['global']);
    expect(await all((await serve([Stock], { configure })).client.request('byId.7'))).toEqual(['global']);

    const picky = await serve([Enhanced], { configure: (app) => app.useGlobalFilters(new Conflicts()) });
    expect(await failureOf(picky.client.request('byId.7'))).toMatchObject({ statusCode: 404 });
  });
});

describe.each([
  ['@Controller', Stock],
  ['@RSocketController', Enhanced],
])('in an %s', (_name, controller) => {
  test('an unexpected error is masked, and logged once', async () => {
    const { client, logs } = await serve([controller]);
    for (const route of ['secret', 'secret.rejected', 'secret.observable', 'secret.generator', 'secret.held']) {
      const error = await failureOf(client.stream(route));
      expect([route, error.errorCode, error.getError(), logs.splice(0).length]).toEqual([
        route,
        ErrorCode.APPLICATION_ERROR,
        { status: 'error', message: 'Internal server error' },
        1,
      ]);
    }
    client.emit('secret.event', 1);
    await until(() => logs.some((line) => line.includes('Error: secret')));
  });

  test.each(['code', 'code.generator'])('custom codes survive as unsigned, with details (%s)', async (route) => {
    const { client } = await serve([controller]);
    for (const errorCode of [0x301, 0xfffffffe]) {
      const error = await failureOf(client.request(route, errorCode));
      expect(error).toBeInstanceOf(RpcException);
      expect(error).toMatchObject({ errorCode, errorCodeName: 'CUSTOM', message: 'Zażółć', details: { left: ['ż'] } });
    }
    for (const reserved of [ErrorCode.CONNECTION_ERROR, ErrorCode.REJECTED, 0x300, 0xffffffff]) {
      expect((await failureOf(client.request(route, reserved))).errorCodeName).toBe('APPLICATION_ERROR');
    }
  });
});

test('on the wire, a message is plain text and anything more is JSON', async () => {
  const { url } = await serve([Stock]);
  const { ask } = await foreignConnection(url);
  expect(await failureOf(ask('plain'))).toMatchObject({ message: 'Only words', details: undefined });
  expect((await failureOf(ask('object'))).details).toEqual({ code: 'TAKEN', field: 'name' });
});

describe('an error that is received and rethrown', () => {
  async function relayTo(next: ClientRSocket) {
    // prettier-ignore
    @Controller()
    class Relay {
      @MessagePattern('relay') relay(route: string) { return next.send(route, 0x555); }
      @MessagePattern('rewrap') rewrap(route: string) {
        return this.relay(route).pipe(catchError((error) => throwError(() => new RpcException(error.getError()))));
      }
    }
    return (await serve([Relay])).client;
  }

  test('reaches an HTTP gateway through two hops, as a class with its members and code', async () => {
    const relay = await relayTo((await serve([Stock])).client);
    @Controller()
    class Gateway {
      @Get()
      async get() {
        const error = await firstValueFrom(relay.send('relay', 'object')).catch((caught) => caught);
        throw error instanceof RSocketException ? new ConflictException([error.code, error.field]) : error;
      }
    }
    const app = await NestFactory.create(moduleOf([Gateway]), { logger: false });
    afterTest(() => app.close());
    await app.listen(0, '127.0.0.1');
    const response = await fetch(await app.getUrl(), { headers: { connection: 'close' } });
    expect([response.status, (await response.json()).message]).toEqual([409, ['TAKEN', 'name']]);
    for (const route of ['relay', 'rewrap']) {
      expect(await failureOf(relay.send(route, 'code'))).toMatchObject({ errorCode: 0x555, details: { left: ['ż'] } });
    }
  });

  test('keeps plain text, but never REJECTED or a connection code', async () => {
    const busy = new RSocketError('java.lang.IllegalStateException: {busy', { errorCode: ErrorCode.REJECTED });
    const server = await listen({ url: 'tcp://127.0.0.1:0' }, () => ({ requestResponse: () => Promise.reject(busy) }));
    afterTest(() => server.close());
    const next = clientFor(server.urls, { reconnect: false });
    const relay = await relayTo(next);
    expect(await failureOf(next.request('x'))).toMatchObject({ errorCodeName: 'REJECTED', message: busy.message });
    const relayed = () => failureOf(relay.send('relay', 'x'));
    expect(await relayed()).toMatchObject({ errorCodeName: 'APPLICATION_ERROR', message: busy.message });
    await server.close();
    expect(await relayed()).toMatchObject({ errorCodeName: 'APPLICATION_ERROR', remote: true });
  });
});
