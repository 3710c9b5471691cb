import { expect, test } from '@jest/globals';
import {
  connect,
  ErrorCode,
  listen,
  type PayloadInit,
  type RSocketConnection,
  RSocketError,
  type RSocketResponder,
  type RSocketStream,
  type StreamObserver,
} from 'nestjs-rsocket/core';
import { afterTest } from '../support/cleanup.js';
import { coreClient, corePair, coreServer, ECHO, Recorder, textOf } from '../support/core.js';
import { deferred, failureOf, until } from '../support/waiting.js';

const url = 'tcp://127.0.0.1:0';

test('either end asks, and an echo answers in every model', async () => {
  const { url, connections } = await coreServer(ECHO);
  const client = await coreClient(url, { responder: ECHO });
  for (const end of [client, connections[0]]) {
    expect(textOf(await end.requestResponse({ data: 'é' }))).toBe('é');
    const [items, echoes] = [new Recorder(), new Recorder()];
    end.requestStream({ data: 'a' }, Infinity, items);
    end.requestChannel({ data: 'a' }, Infinity, echoes).send([{ data: 'b' }, {}]);
    expect(await items.ended).toEqual(['a', 'a', 'a', '<complete>']);
    expect(await echoes.ended).toEqual(['a', 'b', '', '<complete>']);
  }
});

test('the accept function sees SETUP, may ask the client, and may refuse it', async () => {
  const server = await listen({ url }, async (connection, setup) => {
    const answer = await connection.requestResponse({ data: setup.dataMimeType });
    if (textOf(setup) !== 'secret') throw new RSocketError('Wrong password.');
    return { requestResponse: () => answer };
  });
  afterTest(() => server.close());
  const options = { responder: ECHO, dataMimeType: 'text/plain' };
  const client = await coreClient(server.urls[0], { ...options, setup: { data: 'secret' } });
  expect(textOf(await client.requestResponse({}))).toBe('text/plain');
  await expect(coreClient(server.urls[0], options)).rejects.toMatchObject({
    errorCode: ErrorCode.REJECTED_SETUP,
    message: 'Wrong password.',
  });
});

test('an RSocketError reaches the caller, any other is masked, and a model without a method is REJECTED', async () => {
  const { client, logs } = await corePair({
    requestResponse: (request) =>
      Promise.reject(
        textOf(request) ? new RSocketError('no', { errorCode: 0x301, details: [1] }) : new Error('secret'),
      ),
  });
  expect(await failureOf(client.requestResponse({ data: 'a' }))).toMatchObject({ errorCode: 0x301, details: [1] });
  expect(await failureOf(client.requestResponse({}))).toMatchObject({ message: 'Internal server error' });
  expect(logs).toEqual([expect.stringContaining('secret')]);
  const items = new Recorder();
  client.requestStream({}, 1, items);
  expect(await items.ended).toEqual(['<REJECTED: This end does not answer request-stream.>']);
});

test.each<unknown>(['text', Buffer.from('bytes'), { data: { a: 1 } }, { data: new Uint16Array(2) }, { metadata: 'é' }])(
  '%j is refused as a payload, and fails its own call only',
  async (value) => {
    const wrong = value as PayloadInit;
    const { client, logs } = await corePair({ requestResponse: (request) => (textOf(request) ? request : wrong) });
    await expect(client.requestResponse(wrong)).rejects.toThrow('A payload is { data, metadata }');
    expect(() => client.requestStream(wrong, 1, {})).toThrow('A payload is { data, metadata }');
    await expect(client.requestResponse({})).rejects.toThrow('Internal server error');
    expect(logs).toEqual([expect.stringContaining('A payload is { data, metadata }')]);
    expect(textOf(await client.requestResponse({ data: 'a' }))).toBe('a');
  },
);

test('an observer that throws fails its own stream', async () => {
  const { client, accepted } = await corePair(ECHO);
  const failed = deferred<RSocketError>();
  client.requestStream({}, 1, { onNext: () => JSON.parse('{'), onError: failed.resolve });
  expect(await failed.promise).toMatchObject({ cause: { name: 'SyntaxError' } });
  await client.requestResponse({});
  expect(accepted.openStreams).toBe(0);
});

test('bytes that were sent may be reused at once, and bytes that were received never change', async () => {
  const { client } = await corePair(ECHO);
  const data = Buffer.alloc(1000);
  const replies = await Promise.all(
    Array.from({ length: 200 }, (_, n) => client.requestResponse({ data: data.fill(n) })),
  );
  expect(replies.filter((reply, n) => !data.fill(n).equals(reply!.data))).toEqual([]);
});

test('a wrong option is named', async () => {
  await expect(listen({ url, fragmentBytes: 63 }, {})).rejects.toThrow('Option fragmentBytes must be');
  await expect(connect({ url, setup: { data: {} as string } })).rejects.toThrow('Option setup.data must be');
  await expect(connect({ url: 'http://127.0.0.1:1' })).rejects.toThrow('must start with tcp://');
});

// The proxy of docs/core.md.
const forwardTo = (target: () => RSocketStream): StreamObserver => ({
  onNext: (item) => target().next(item),
  onComplete: () => target().complete(),
  onError: (error) => target().error(error),
  onRequest: (n) => target().request(n),
  onCancel: () => target().cancel(),
});

function proxyTo(upstream: RSocketConnection): RSocketResponder {
  const relay = (model: 'requestStream' | 'requestChannel') => (request: PayloadInit, caller: RSocketStream) => {
    const callee = upstream[model](
      request,
      caller.credit,
      forwardTo(() => caller),
    );
    return forwardTo(() => callee);
  };
  return {
    fireAndForget: (request) => upstream.fireAndForget(request),
    requestResponse: (request, call) => upstream.requestResponse(request, call),
    requestStream: relay('requestStream'),
    requestChannel: relay('requestChannel'),
  };
}

test('a proxy passes on items, credit, errors and cancellation', async () => {
  let pulls = 0;
  let signal: AbortSignal | undefined;
  const event = deferred<string | undefined>();
  function* numbers() {
    for (;;) yield { data: `${++pulls}` };
  }
  const origin = await corePair({
    ...ECHO,
    fireAndForget: (request) => event.resolve(textOf(request)),
    requestStream: (_, stream) => stream.send(numbers()),
    requestResponse(request, call) {
      if (textOf(request)) throw new RSocketError('no', { errorCode: 0x301 });
      signal = call.signal;
      return new Promise(() => {});
    },
  });
  const proxy = await corePair(proxyTo(origin.client));
  const { client } = proxy;

  const items = new Recorder();
  const stream = client.requestStream({}, 2, items);
  stream.request(1);
  await client.fireAndForget({ data: 'event' });
  await expect(client.requestResponse({ data: 'a' })).rejects.toMatchObject({ errorCode: 0x301, message: 'no' });
  expect([items.heard, pulls, await event.promise]).toEqual([['1', '2', '3'], 3, 'event']);
  stream.cancel();

  const echoes = new Recorder();
  client.requestChannel({ data: 'a' }, 5, echoes).send([{ data: 'b' }]);
  expect(await echoes.ended).toEqual(['a', 'b', '<complete>']);

  const controller = new AbortController();
  const abandoned = failureOf(client.requestResponse({}, controller));
  await until(() => signal);
  controller.abort();
  expect(await abandoned).toMatchObject({ errorCode: ErrorCode.CANCELED });
  await until(() => signal!.aborted);
  expect([origin.accepted, proxy.accepted, client].map((end) => end.openStreams)).toEqual([0, 0, 0]);
  expect([...origin.logs, ...proxy.logs]).toEqual([]);
});
