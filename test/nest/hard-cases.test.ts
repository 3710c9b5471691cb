import { expect, test } from '@jest/globals';
import { Controller, type NestInterceptor, UseInterceptors } from '@nestjs/common';
import { Ctx, MessagePattern, Payload } from '@nestjs/microservices';
import { ChannelPattern, ConnectPattern, ErrorCode, Inbound, RSocketContext, RSocketException } from 'nestjs-rsocket';
import { connect, encodeComposite, listen, RSocketError } from 'nestjs-rsocket/core';
import { catchError, concat, NEVER, of, range, Subject, throwError } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';

const MIB = 1024 * 1024;
let aborted: ReturnType<typeof deferred<unknown>>;
let received: number;

@Controller()
class Handlers {
  @MessagePattern('echo')
  echo(data: unknown) {
    return data;
  }

  @MessagePattern('trailer')
  async *trailer(@Ctx() context: RSocketContext) {
    yield 1;
    context.setReplyMetadata({ count: 1 });
  }

  @ChannelPattern('mirror')
  async *mirror(@Payload() items: Inbound<unknown>, @Ctx() context: RSocketContext) {
    context.getSignal().onabort = () => aborted.resolve(context.getSignal().reason);
    for await (const item of items) {
      received++;
      yield item;
    }
  }

  @ChannelPattern('deaf')
  deaf(@Ctx() context: RSocketContext) {
    context.getSignal().onabort = () => aborted.resolve(context.getSignal().reason);
    return NEVER;
  }
}

function start(options?: Parameters<typeof serve>[1]) {
  aborted = deferred();
  received = 0;
  return serve([Handlers], options);
}

async function rawServer(...args: [Parameters<typeof listen>[1]]) {
  const server = await listen({ url: 'tcp://127.0.0.1:0' }, ...args);
  afterTest(() => server.close());
  return server.urls[0];
}

const failingSource = () =>
  concat(
    range(0, 5000),
    throwError(() => new RSocketException('The source broke.')),
  );

test("a source's error reaches a channel's handler after all the items that were waiting", async () => {
  const { client } = await start();
  await client.connect();
  await failureOf(client.channel('mirror', failingSource()));
  expect(await aborted.promise).toMatchObject({ message: 'The source broke.' });
  await until(() => received > 4000);
});

test("a source's error reaches a handler that never reads, once limits.maxWaitMs is over", async () => {
  const { client } = await start({ client: { limits: { maxWaitMs: 20 } } });
  await client.connect();
  await failureOf(client.channel('deaf', failingSource()));
  expect(await aborted.promise).toMatchObject({ message: 'The source broke.' });
});

test('items that wait for a connection are bounded in bytes', async () => {
  const client = clientFor(new Subject<string[]>(), { limits: { maxBufferedBytes: 3000 } });
  const item = { text: 'x'.repeat(1000) };
  expect((await failureOf(client.channel('mirror', of(item, item, item)))).message).toContain(
    'limits.maxBufferedBytes (3000)',
  );
});

test('large items that were asked for never overflow the buffer of a slow channel', async () => {
  const limits = { maxBufferedBytes: 16 * MIB };
  const { client } = await start({ server: { limits }, client: { limits } });
  const replies = client.channel<Buffer>('mirror', Array(12).fill(Buffer.alloc(6 * MIB)))[Symbol.asyncIterator]();
  let count = 0;
  // A call between items would never be answered if either end had stopped reading.
  while (!(await replies.next()).done) expect(await all(client.send('echo', ++count))).toEqual([count]);
  expect(count).toBe(12);
});

test('metadata on a completion is no item for a client with a deserializer', async () => {
  const { client } = await start({ client: { deserializer: { deserialize: (packet) => packet } } });
  expect(await all(client.send('trailer', {}))).toEqual([1]);
  expect((await all(client.stream('trailer').withMetadata())).at(-1)).toEqual({
    data: undefined,
    metadata: { count: '1' },
  });
});

test("the name of a metadata entry can't forge a log line", async () => {
  const { url, logs } = await start();
  const connection = await connect({ url });
  afterTest(() => connection.close());
  const metadata = encodeComposite([{ mimeType: 'x_forged+json', content: '{' }]);
  metadata[2] = 0x0a;
  await connection.fireAndForget({ metadata });
  await until(() => logs.length > 0);
  expect(logs).toEqual([expect.stringContaining('"x\\nforged+json"')]);
  expect(logs[0]).not.toContain('\n');
});

test('a huge error is cut short instead of being parsed', async () => {
  const error = new RSocketError('Too much.', { details: Array(MIB).fill(1) });
  const client = clientFor(await rawServer({ requestResponse: () => Promise.reject(error) }));
  const { message, details } = await failureOf(client.request('any'));
  expect(details).toBeUndefined();
  expect(message.slice(MIB)).toBe('… (cut short)');
});

const forgiving: NestInterceptor = { intercept: (_context, next) => next.handle().pipe(catchError(() => of('fine'))) };

test("an interceptor on a connect handler can't undo a refusal", async () => {
  @Controller()
  class Login {
    @ConnectPattern()
    @UseInterceptors(forgiving)
    login() {
      throw new RSocketException('No.');
    }
  }
  const { client } = await serve([Login]);
  expect(await failureOf(client.connect())).toMatchObject({ errorCode: ErrorCode.REJECTED_SETUP });
});

test('the order of decorators in which it could fails at start-up', async () => {
  @Controller()
  class Login {
    @UseInterceptors(forgiving)
    @ConnectPattern()
    login() {}
  }
  expect((await failureOf(serve([Login]))).message).toMatch(/above @UseInterceptors\(\) on Login\.login/);
});

test('a look-up that fails for one SRV target keeps that server, and is reported', async () => {
  const ports = [await start(), await start()].map(({ url }) => Number(new URL(url).port));
  let isFlaky = false;
  const fail = (code: string) => Promise.reject(Object.assign(new Error(code), { code }));
  const resolver = {
    resolveSrv: async () => ports.map((port, index) => ({ name: `pod${index}.test`, port, priority: 0 })),
    resolve4: async (name: string) => (isFlaky && name === 'pod1.test' ? fail('ETIMEOUT') : ['127.0.0.1']),
    resolve6: () => fail('ENODATA'),
  };
  const client = clientFor('tcp://_rsocket._tcp.test', { dns: { records: 'srv', refreshMs: 5, resolver } });
  const events: string[] = [];
  client.on('connect', () => events.push('connect'));
  client.on('disconnect', () => events.push('disconnect'));
  client.on('error', ({ message }) => events.push(message));
  await client.connect();
  await until(() => events.length === 2);
  isFlaky = true;
  await until(() => events.length >= 5);
  expect(new Set(events)).toEqual(new Set(['connect', 'Could not find the servers: ETIMEOUT']));
});
