import { AsyncLocalStorage } from 'node:async_hooks';
import { beforeEach, describe, expect, test } from '@jest/globals';
import { EventPattern, MessagePattern, Payload, type ReadPacket } from '@nestjs/microservices';
import { ChannelPattern, ClientRSocket, Metadata, PushPattern, RSocketController } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';

const heard: unknown[] = [];
beforeEach(() => void heard.splice(0));

// prettier-ignore
@RSocketController()
class Handlers {
  @EventPattern('note') note(@Payload() data: unknown) { heard.push(data); }
  @PushPattern('push') push(@Payload() entries: object) { heard.push({ ...entries }); }
  @MessagePattern('metadata') metadata(@Metadata() entries: object) { return entries; }

  @ChannelPattern('upload')
  async upload(@Payload() items: AsyncIterable<unknown>, @Metadata() entries: object) {
    const got = [];
    for await (const item of items) got.push(item);
    return { got, ...entries };
  }
}

const trace = new AsyncLocalStorage<string>();

function withHook(client: ClientRSocket) {
  client.setOnDispatchHook((packet) => Object.assign(packet, { metadata: { trace: trace.getStore() } }));
  return client;
}

class Connecting extends ClientRSocket {
  override connect() {
    return super.connect();
  }
}

class Dispatching extends Connecting {
  protected override dispatchEvent<T>(packet: ReadPacket) {
    expect(packet.data ?? null).toBeNull();
    return super.dispatchEvent<T>(packet);
  }
}

const serializer = { serialize: async (packet: unknown) => packet };

describe.each<[string, (options: object) => ClientRSocket]>([
  ['a plain client', (options) => new ClientRSocket(options)],
  ['a client with a dispatch hook', (options) => withHook(new ClientRSocket(options))],
  ['a client with a serializer', (options) => new ClientRSocket({ ...options, serializer })],
  ['a subclass with connect()', (options) => new Connecting(options)],
  ['a subclass with dispatchEvent()', (options) => new Dispatching(options)],
])('emit() on %s', (_, create) => {
  async function start() {
    const logger = recordingLogger();
    const client = create({ url: (await serve([Handlers])).url, logger });
    afterTest(() => client.close());
    return { client, logs: logger.lines };
  }

  test('needs no data', async () => {
    const { client } = await start();
    expect(await all(client.emit('note'))).toEqual([undefined]);
    client.emit('note', undefined);
    client.emit('note', null);
    await until(() => heard.length === 3, 2000);
    expect(heard).toStrictEqual([undefined, undefined, null]);
  });

  test('logs a failure that has no subscriber', async () => {
    const { client, logs } = await start();
    const route = 'long'.repeat(100);
    await failureOf(client.emit(route));
    client.emit(route);
    await until(() => logs.length > 0, 2000);
    expect(logs).toEqual([expect.stringContaining('Could not send to "long')]);
  });
});

test('a wrong option behind an async serializer fails only its own event', async () => {
  const { client } = await serve([Handlers], { client: { serializer } });
  const [wrong, right] = [client.emit('note', 1, { parent: {} as never }), client.emit('note', 2)];
  expect((await failureOf(wrong)).message).toContain('parent');
  await all(right);
  await until(() => heard.length > 0);
  expect(heard).toEqual([2]);
});

describe("Nest's dispatch hook", () => {
  test('adds metadata to every interaction', async () => {
    const client = withHook((await serve([Handlers])).client);
    const metadata = { own: 'yes' };
    const entries = { own: 'yes', trace: 't' };
    await trace.run('t', async () => {
      expect(await all(client.channel('upload', [1, 2], { metadata }))).toEqual([{ got: [1, 2], ...entries }]);
      expect(await client.call('metadata', undefined, { metadata })).toEqual(entries);
      expect(await all(client.stream('metadata', undefined, { metadata }))).toEqual([entries]);
      client.pushMetadata(metadata, { route: 'push' });
    });
    await until(() => heard.length === 1);
    expect([heard, metadata]).toEqual([[entries], { own: 'yes' }]);
  });

  test('runs for each reading of a channel, in the context of the reader', async () => {
    const upload = withHook((await serve([Handlers])).client).channel('upload', [1]);
    const replies = await Promise.all(['a', 'b'].map((id) => trace.run(id, () => all(upload))));
    expect(replies).toEqual([[{ got: [1], trace: 'a' }], [{ got: [1], trace: 'b' }]]);
  });

  test("does not let a channel's generator be read twice", async () => {
    function* items() {
      yield 1;
    }
    const upload = withHook((await serve([Handlers])).client).channel('upload', items());
    expect(await all(upload)).toEqual([{ got: [1] }]);
    expect((await failureOf(upload)).message).toContain('only once');
  });

  test('fails the call if it throws', async () => {
    const client = clientFor((await serve([Handlers])).url);
    client.setOnDispatchHook(() => {
      throw new Error('Hook broke');
    });
    const calls = [client.channel('upload', []), client.pushMetadata({}), client.emit('note'), client.call('metadata')];
    for (const error of await Promise.all(calls.map(failureOf))) expect(error.message).toBe('Hook broke');
  });
});
