import 'reflect-metadata';
import { Server, Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { Injectable, type INestMicroservice, ValidationPipe } from '@nestjs/common';
import { EventPattern, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { IsString } from 'class-validator';
import {
  Auth,
  ChannelPattern,
  ConnectPattern,
  type Credentials,
  ErrorCode,
  Inbound,
  Peer,
  RSocketController,
  RSocketPeer,
} from 'nestjs-rsocket';
import { connectInMemory, type InMemoryOptions } from 'nestjs-rsocket/testing';
import { map, NEVER, startWith } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { all, failureOf, until } from '../support/waiting.js';

let journal: string[];
let pulled: number;
beforeEach(() => void ((journal = []), (pulled = 0)));
afterEach(() => void jest.restoreAllMocks());

class Named {
  @IsString() name!: string;
}

@Injectable()
class Greeter {
  greeting = 'Hello';

  onModuleDestroy() {
    journal.push('destroyed');
  }
}

@RSocketController()
class Handlers {
  constructor(private readonly greeter: Greeter) {}

  @ConnectPattern()
  login(@Auth() auth: Credentials | undefined) {
    if (auth?.type === 'bearer' && auth.token === 'expired') throw new RpcException('The token has expired.');
  }

  @MessagePattern('greet')
  greet(@Payload() { name }: Named) {
    return `${this.greeter.greeting}, ${name}`;
  }

  @MessagePattern('whoami')
  whoami(@Auth() auth: Credentials, @Peer() peer: RSocketPeer) {
    return { auth, mimeType: peer.setup.dataMimeType };
  }

  @MessagePattern('endless')
  async *endless() {
    for (;;) yield pulled++;
  }

  @MessagePattern('idle')
  idle() {
    return NEVER.pipe(startWith('open'));
  }

  @EventPattern('note')
  note(@Payload() text: string) {
    journal.push(text);
  }

  @ChannelPattern('double')
  double(@Payload() numbers: Inbound<number>) {
    return numbers.pipe(map((n) => n * 2));
  }
}

const builder = () => Test.createTestingModule({ controllers: [Handlers], providers: [Greeter] });

async function start(options?: InMemoryOptions, module = builder()) {
  const service = await connectInMemory(await module.compile(), options);
  afterTest(service.close);
  return service;
}

test('a testing module, with its overrides, serves all four interactions', async () => {
  const { client, server } = await start({}, builder().overrideProvider(Greeter).useValue({ greeting: 'Hi' }));
  expect(server.peers.size).toBe(1);
  client.emit('note', 'heard');
  expect(await all(client.send('greet', { name: 'Ada' }))).toEqual(['Hi, Ada']);
  expect(await all(client.request('endless'))).toEqual([0]);
  expect(await all(client.channel('double', [1, 2, 3]))).toEqual([2, 4, 6]);
  expect(journal).toEqual(['heard']);
});

test("no socket is opened, even with an application's own addresses in the options", async () => {
  const spies = [jest.spyOn(Server.prototype, 'listen'), jest.spyOn(Socket.prototype, 'connect')];
  const { client, server } = await start({
    server: { host: '127.0.0.1', port: 0, tls: {} },
    client: { url: 'tls://127.0.0.1:0', tls: {}, dns: true },
  });
  expect(await all(client.send('greet', { name: 'Ada' }))).toEqual(['Hello, Ada']);
  expect(server.urls).toEqual([]);
  for (const spy of spies) expect(spy).not.toHaveBeenCalled();
});

test("each end's options apply, so large payloads are fragmented and limited", async () => {
  const { client } = await start({ server: { limits: { maxPayloadBytes: 2e6 } }, client: { fragmentBytes: 1000 } });
  const name = 'x'.repeat(1e6);
  expect(await all(client.send('greet', { name }))).toEqual([`Hello, ${name}`]);
  const error = await failureOf(client.send('greet', { name: name.repeat(3) }));
  expect(error.message).toContain('limits.maxPayloadBytes (2000000)');
});

test('global enhancers are in place for the first call', async () => {
  const configure = async (app: INestMicroservice) => {
    await nextTurn();
    app.useGlobalPipes(new ValidationPipe());
  };
  const { client } = await start({ configure });
  expect(await failureOf(client.send('greet', { name: 7 }))).toMatchObject({ statusCode: 400 });
});

test('a slow reader holds the generator back', async () => {
  const { client } = await start();
  for await (const item of client.stream('endless', undefined, { prefetch: 4 })) {
    await all(client.send('greet', { name: 'Ada' }));
    expect(pulled).toBeLessThanOrEqual(Number(item) + 6);
    if (item === 20) break;
  }
});

test('an endless stream leaves the event loop running', async () => {
  const { client } = await start();
  const subscription = client.stream('endless').subscribe();
  await until(() => pulled > 5000);
  subscription.unsubscribe();
  expect(await all(client.send('greet', { name: 'Ada' }))).toEqual(['Hello, Ada']);
});

test('further clients have connections of their own, and add to the options of the first', async () => {
  const { client, server, connect } = await start({ client: { dataMimeType: 'application/cbor' } });
  const auth = { type: 'bearer', token: 'second' } as const;
  const second = await connect({ setup: { auth } });
  expect(await all(second.request('whoami'))).toEqual([{ auth, mimeType: 'application/cbor' }]);
  expect(await all(client.request('whoami'))).toEqual([{ mimeType: 'application/cbor' }]);
  expect(server.peers.size).toBe(2);
});

test('a client whose connection is lost connects again', async () => {
  const { client, server } = await start({ client: { reconnect: { minDelayMs: 1 } } });
  const [first] = server.peers;
  await first.close();
  await until(() => server.peers.size === 1 && client.availability === 1);
  expect(server.peers.has(first)).toBe(false);
  expect(await all(client.send('greet', { name: 'Ada' }))).toEqual(['Hello, Ada']);
});

const expired = { setup: { auth: { type: 'bearer', token: 'expired' } } } as const;

test('a further client that is refused rejects, and the first goes on', async () => {
  const { client, connect } = await start();
  expect(await failureOf(connect(expired))).toMatchObject({ errorCode: ErrorCode.REJECTED_SETUP });
  expect(await all(client.send('greet', { name: 'Ada' }))).toEqual(['Hello, Ada']);
});

test.each<[string, InMemoryOptions, string]>([
  ['SETUP is refused', { client: expired }, 'The token has expired.'],
  ['a client option is wrong', { client: { poolSize: 0 } }, 'Option poolSize must be'],
  ['configure fails', { configure: () => Promise.reject(new Error('No database.')) }, 'No database.'],
])('when %s, the module is closed before the call rejects', async (_name, options, message) => {
  await expect(start(options)).rejects.toThrow(message);
  expect(journal).toEqual(['destroyed']);
});

test('one call closes every client and the module, once, in spite of an open stream', async () => {
  const { server, connect, close } = await start();
  const stream = (await connect()).stream('idle')[Symbol.asyncIterator]();
  await stream.next();
  const ending = failureOf(stream.next());
  await Promise.all([close(), close()]);
  expect((await ending).message).toContain('gracePeriodMs (250)');
  expect(server.peers.size).toBe(0);
  expect(journal).toEqual(['destroyed']);
  await expect(connect()).rejects.toThrow('The in-memory service is closed.');
});

test('a module that is not compiled yet, and an unknown option, are named', async () => {
  await expect(connectInMemory(builder() as never)).rejects.toThrow('needs a TestingModule');
  await expect(start({ pipes: [] } as never)).rejects.toThrow('Option pipes is unknown');
});
