import type { AddressInfo, Server as NetServer } from 'node:net';
import { describe, expect, test } from '@jest/globals';
import {
  type CallHandler,
  Catch,
  Controller,
  type ExecutionContext,
  Inject,
  NotFoundException,
  ParseIntPipe,
  Scope,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  type BaseRpcContext,
  ClientTCP,
  CONTEXT,
  Ctx,
  EventPattern,
  MessagePattern,
  Payload,
  type ReadPacket,
  type RequestContext,
  RpcException,
  Transport,
  type WritePacket,
} from '@nestjs/microservices';
import { ClientRSocket, RSocketException, ServerRSocket } from 'nestjs-rsocket';
import { catchError, concat, EMPTY, from, lastValueFrom, map, type Observable, of, throwError } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { moduleOf } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

let heard: unknown[];
let proxy: ClientTCP;

@Catch()
class Answering {
  catch = (error: Error) => of({ recovered: error.message });
}

@Catch(RpcException)
class Reshaping {
  catch = (error: RpcException) => throwError(() => ({ kind: 'reshaped', was: error.getError() }));
}

@Catch(RpcException)
class Unwrapping {
  catch = (error: RpcException) => throwError(() => error.getError());
}

const wrapping = {
  intercept: (_: ExecutionContext, next: CallHandler) => next.handle().pipe(map((data) => ({ data }))),
};
const passing = { intercept: (_: ExecutionContext, next: CallHandler) => next.handle() };
const fail = (error: unknown) => {
  throw error;
};

// prettier-ignore
@Controller()
class Handlers {
  @MessagePattern('echo') echo(data: unknown) { return data; }
  @MessagePattern({ role: 'math', cmd: 'sum' }) async sum(terms: number[]) { return terms.reduce((a, b) => a + b); }
  @MessagePattern({ cmd: 'a.b', nested: { n: 1 } }) nested() { return 'nested'; }
  @MessagePattern(7) seven() { return 'seven'; }
  @MessagePattern(['users/get:one', 'with space']) named(@Ctx() context: BaseRpcContext & { getPattern(): string }) { return context.getPattern(); }
  @MessagePattern('member') member(@Payload('id', ParseIntPipe) id: number) { return id; }
  @MessagePattern('nothing') nothing() {}
  @MessagePattern('null') null() { return null; }
  @MessagePattern('empty') empty() { return EMPTY; }
  @MessagePattern('each') async each(items: unknown[]) { return from(items); }
  @MessagePattern('gaps') gaps() { return of(undefined, 1, undefined, 2); }
  @MessagePattern('partly') partly() { return concat(of(1, 2), throwError(() => new RpcException('Late'))); }
  @MessagePattern('rpc') rpc(@Payload('error') error: object) { throw new RpcException(error); }
  @MessagePattern('secret') secret() { throw new Error('secret'); }
  @MessagePattern('plain') plain() { fail({ password: 'secret' }); }
  @MessagePattern('http') http() { throw new NotFoundException(); }
  @MessagePattern('guarded') @UseGuards({ canActivate: () => false }) guarded() { return 1; }
  @MessagePattern('wrapped') @UseInterceptors(wrapping) wrapped() { return of(1, 2); }
  @MessagePattern('passed') @UseInterceptors(passing) passed() {}
  @MessagePattern('recovered') @UseFilters(Answering) recovered() { throw new Error('Oops'); }
  @MessagePattern('reshaped') @UseFilters(Reshaping) reshaped() { throw new RpcException('No'); }
  @MessagePattern('unwrapped') @UseFilters(Unwrapping) unwrapped() { throw new RpcException('No'); }
  @MessagePattern('relayed') relayed() { return proxy.send('rpc', { error: 'No' }); }
  @MessagePattern('rewrapped') rewrapped() { return this.relayed().pipe(catchError((error) => fail(new RpcException(error)))); }
  @MessagePattern('noted') noted(data: unknown) { heard.push(['message', data]); }
  @EventPattern('created') first(data: unknown) { heard.push(['first', data]); }
  @EventPattern('created') failing(_: unknown) { throw new Error('secret'); }
  @EventPattern('created') last(data: unknown) { return of(data).pipe(map((each) => heard.push(['last', each]))); }
  @EventPattern({ event: 'made' }) made(data: unknown) { heard.push(['made', data]); return 'reply'; }
}

@Controller({ scope: Scope.REQUEST })
class Scoped {
  constructor(@Inject(CONTEXT) private readonly request: RequestContext) {}

  @MessagePattern('scoped')
  scoped() {
    return { pattern: this.request.pattern, data: this.request.data };
  }
}

type ClientClass = new (options: object) => ClientTCP;
interface Variation {
  server?: object;
  client?: object;
  extend?: (Base: ClientClass) => ClientClass;
}

async function start(transport: 'tcp' | 'rsocket', { server, client, extend = (Base) => Base }: Variation = {}) {
  heard = [];
  const options = { host: '127.0.0.1', port: 0, ...server };
  const app = await NestFactory.createMicroservice(moduleOf([Handlers, Scoped]), {
    ...(transport === 'tcp' ? { transport: Transport.TCP, options } : { strategy: new ServerRSocket(options) }),
    logger: false,
  });
  afterTest(() => app.close());
  await app.listen();
  const { port } = app.unwrap<NetServer>().address() as AddressInfo;
  const Client = extend((transport === 'tcp' ? ClientTCP : ClientRSocket) as ClientClass);
  const made = (proxy = new Client({ host: '127.0.0.1', port, ...client }));
  afterTest(() => made.close());
  return made;
}

/** The values of a call, and then its error as JSON has it. */
function outcomeOf(call: Observable<unknown>) {
  const signals: unknown[] = [];
  return new Promise((resolve) =>
    call.subscribe({
      next: (value) => signals.push(value),
      error: (error) => resolve([...signals, { error: JSON.parse(JSON.stringify(error)) }]),
      complete: () => resolve(signals),
    }),
  );
}

const failed = (message: string) => ({ error: { status: 'error', message } });
const MASKED = [failed('Internal server error')];
const VALUES = [{ a: [1, { b: null }] }, [], '123', 'true', '"quoted"', '', 'żółw 🐢', 0, -1.5, false];
const CASES: [pattern: unknown, data: unknown, outcome: unknown[]][] = [
  ...VALUES.map((value): (typeof CASES)[number] => ['echo', value, [value]]),
  ['echo', { at: new Date(0), gone: undefined }, [{ at: '1970-01-01T00:00:00.000Z' }]],
  [{ cmd: 'sum', role: 'math' }, [1, 2, 3], [6]],
  ['{"role":"math","cmd":"sum"}', [1, 2], [3]],
  [{ nested: { n: 1 }, cmd: 'a.b' }, {}, ['nested']],
  [7, {}, ['seven']],
  ['7', {}, ['seven']],
  ['users/get:one', {}, ['users/get:one']],
  ['with space', {}, ['with space']],
  ['member', { id: '5' }, [5]],
  ['member', { id: 'five' }, MASKED],
  ['nothing', {}, []],
  ['passed', {}, []],
  ['null', {}, [null]],
  ['empty', {}, []],
  ['each', [...VALUES, null], [...VALUES, null]],
  ['gaps', {}, [undefined, 1, undefined, 2]],
  ['partly', {}, [1, 2, failed('Late')]],
  ['rpc', { error: 'No' }, [failed('No')]],
  ['rpc', { error: '{"looks":"like JSON"}' }, [failed('{"looks":"like JSON"}')]],
  ['rpc', { error: { code: 42, field: 'name' } }, [{ error: { code: 42, field: 'name' } }]],
  ['rpc', { error: { status: 404, message: ['a', 'b'] } }, [{ error: { status: 404, message: ['a', 'b'] } }]],
  ['secret', {}, MASKED],
  ['plain', {}, MASKED],
  ['http', {}, MASKED],
  ['guarded', {}, [failed('Forbidden resource')]],
  ['wrapped', {}, [{ data: 1 }, { data: 2 }]],
  ['recovered', {}, [{ recovered: 'Oops' }]],
  ['reshaped', {}, [{ error: { kind: 'reshaped', was: 'No' } }]],
  ['scoped', 5, [{ pattern: 'scoped', data: 5 }]],
];

describe.each(['tcp', 'rsocket'] as const)('over %s', (transport) => {
  test('send gives the same values and errors', async () => {
    const client = await start(transport);
    for (const [pattern, data, outcome] of CASES) {
      expect([pattern, data, await outcomeOf(client.send(pattern, data))]).toStrictEqual([pattern, data, outcome]);
    }
  });

  test('the members of a thrown object are on the error, and an absent pattern, or send without data, is refused', async () => {
    const client = await start(transport);
    const thrown = { statusCode: 409, error: 'Conflict', name: 'Taken', message: 'In use', details: [1] };
    expect(await failureOf(client.send('rpc', { error: thrown }))).toMatchObject(thrown);
    for (const call of [client.send('echo', undefined), client.send(null, 1), client.emit(null, 1)]) {
      expect((await failureOf(call)).message).toMatch(/invalid data or message pattern/);
    }
  });

  test('send is cold, and emit is hot and reaches every handler of its event', async () => {
    const client = await start(transport);
    const call = client.send('noted', 'twice');
    client.send('noted', 'never');
    client.emit('created', 1);
    await until(() => heard.length === 2);
    expect(await all(client.emit({ event: 'made' }, 2))).toEqual([undefined]);
    await until(() => heard.length === 3);
    await lastValueFrom(client.emit('noted', 3));
    await all(concat(call, call));
    expect(heard.join(' ')).toBe('first,1 last,1 made,2 message,3 message,twice message,twice');
  });

  test('serializers may change a member of the packet', async () => {
    const change = (member: string, mark: string) => (packet: Record<string, unknown>) => ({
      ...packet,
      [member]: `${packet[member]}${mark}`,
    });
    const client = await start(transport, {
      client: {
        serializer: { serialize: change('data', 'a') },
        deserializer: { deserialize: change('response', 'd') },
      },
      server: {
        deserializer: { deserialize: change('data', 'b') },
        serializer: { serialize: change('response', 'c') },
      },
    });
    expect(await all(client.send('each', '').pipe(map(String)))).toEqual(['acd', 'bcd']);
    client.emit('created', '>');
    await until(() => heard.length === 2);
    expect(heard[0]).toEqual(['first', '>ab']);
  });

  test('serializers may replace the whole packet', async () => {
    const sealed = {
      serializer: { serialize: (packet: object) => ({ sealed: btoa(JSON.stringify(packet)) }) },
      deserializer: { deserialize: async (box: { sealed: string }) => JSON.parse(atob(box.sealed)) },
    };
    const client = await start(transport, { client: sealed, server: sealed });
    expect(await all(client.send('each', [1, 'two']))).toEqual([1, 'two']);
    expect(await failureOf(client.send('rpc', { error: { code: 1 } }))).toMatchObject({ code: 1 });
  });

  test('a subclass of the client takes part in every call', async () => {
    const extend = (Base: ClientClass) =>
      class extends Base {
        protected override publish(packet: ReadPacket, callback: (packet: WritePacket) => void) {
          return super.publish({ ...packet, data: [packet.data, 'added'] }, callback);
        }
        protected override dispatchEvent(packet: ReadPacket) {
          return super.dispatchEvent({ ...packet, data: 'replaced' });
        }
        protected override serializeResponse = (response: unknown) => `<${response}>`;
        protected override serializeError = (error: Error) => new RangeError(error.message);
      };
    const client = await start(transport, { extend });
    expect(await all(client.send('each', 1))).toEqual(['<1>', '<added>']);
    expect(await failureOf(client.send('guarded', 1))).toStrictEqual(new RangeError('Forbidden resource'));
    client.emit({ event: 'made' }, 1);
    await until(() => heard.length === 1);
    expect(heard).toEqual([['made', 'replaced']]);
  });

  test("a subclass's connect() runs before send and emit", async () => {
    const extend = (Base: ClientClass) =>
      class extends Base {
        override connect() {
          return Promise.reject(new Error('No token'));
        }
      };
    const client = await start(transport, { extend });
    expect((await failureOf(client.send('echo', 1))).message).toBe('No token');
    expect((await failureOf(client.emit('created', 1))).message).toBe('No token');
  });

  test("a subclass's instance fields take part too", async () => {
    const extend = (Base: ClientClass) =>
      class extends Base {
        protected override serializeResponse = (response: unknown) => `<${response}>`;
      };
    expect(await all((await start(transport, { extend })).send('echo', 1))).toEqual(['<1>']);
  });
});

test('the differences that the migration guide lists are as it says', async () => {
  const outcomes = async (client: ClientTCP) => ({
    bytes: await all(client.send('echo', Buffer.of(1))),
    event: await all(client.send({ event: 'made' }, 1)),
    unwrapped: await failureOf(client.send('unwrapped', 1)),
    array: await failureOf(client.send('rpc', { error: [1] })),
    unknown: await failureOf(client.send('nowhere', 1)),
    relayed: (await failureOf(client.send('relayed', 1))).message,
    rewrapped: (await failureOf(client.send('rewrapped', 1))).message,
    taken: (await failureOf(client.send('rpc', { error: { errorCode: 'E1' } }))).errorCode,
  });
  expect(await outcomes(await start('tcp'))).toEqual({
    bytes: [{ type: 'Buffer', data: [1] }],
    event: ['reply'],
    unwrapped: 'No',
    array: [1],
    unknown: expect.stringContaining('no matching message handler'),
    relayed: 'Internal server error',
    rewrapped: 'No',
    taken: 'E1',
  });
  expect(await outcomes(await start('rsocket'))).toEqual({
    bytes: [Buffer.of(1)],
    event: [],
    unwrapped: expect.objectContaining({ message: 'No' }),
    array: expect.objectContaining({ details: [1] }),
    unknown: expect.any(RSocketException),
    relayed: 'No',
    rewrapped: 'Internal server error',
    taken: 0x201,
  });
});
