import { describe, expect, jest, test } from '@jest/globals';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { ChannelPattern, Inbound, Peer, RSocketController, RSocketPeer } from 'nestjs-rsocket';
import type { RSocketClientOptions } from 'nestjs-rsocket/browser';
import { firstValueFrom, NEVER } from 'rxjs';
import { decodeUtf8InScript } from '../lib/frames/utf8.js';
import { afterTest } from './support/cleanup.js';
import { serve } from './support/nest.js';
import { BareAbortController, loadAsReactNative } from './support/react-native.js';
import { all, deferred, failureOf } from './support/waiting.js';

const TEXT = '\uFEFFgrüße, 世界 \uFFFD 🚀';

@RSocketController()
class Handlers {
  @MessagePattern('echo')
  echo(data: unknown) {
    return data;
  }

  @MessagePattern('count')
  *count() {
    yield* [1, 2, 3];
  }

  @MessagePattern('never')
  never() {
    return NEVER;
  }

  @MessagePattern('ask')
  ask(@Payload() route: string, @Peer() peer: RSocketPeer) {
    return peer.stream(route);
  }

  @ChannelPattern('each')
  each(@Payload() items: Inbound<unknown>) {
    return items;
  }
}

async function start(options: Partial<RSocketClientOptions> = {}, moreGlobals?: object) {
  const { url } = await serve([Handlers], { server: { url: 'ws://127.0.0.1:0', resume: true } });
  const globals = await loadAsReactNative(moreGlobals);
  const { RSocketClient, cborCodec } = globals.library;
  const client = new RSocketClient({ url, codecs: [cborCodec], gracePeriodMs: 200, ...options });
  afterTest(() => client.close());
  return { client, globals };
}

/** An async generator as Babel compiles it where there is no `Symbol.asyncIterator`. */
const compiled = (generator: AsyncGenerator<number>) => ({ '@@asyncIterator': () => generator }) as never;

class DecoderWithoutFatal extends TextDecoder {
  constructor(label?: string, options?: TextDecoderOptions) {
    if (options?.fatal) throw new Error("The 'fatal' option is unsupported.");
    super(label);
  }
}

describe.each([
  ['no TextDecoder', {}],
  ['a TextDecoder without `fatal`', { TextDecoder: DecoderWithoutFatal }],
])('with %s', (_name, more: { TextDecoder?: unknown }) => {
  test.each(['application/json', 'application/cbor'])('text arrives exactly in %s', async (dataMimeType) => {
    const { client, globals } = await start({ dataMimeType }, more);
    expect(await all(client.request('echo', { text: TEXT }))).toEqual([{ text: TEXT }]);
    expect(globals.TextDecoder).toBe(more.TextDecoder);
  });

  test('text that is not UTF-8 is refused', async () => {
    const { cborCodec } = (await loadAsReactNative(more)).library;
    // Cut short, and so as long as the character that would replace it.
    const bytes = Uint8Array.of(0x63, 0xf0, 0x9f, 0x9a);
    expect(() => cborCodec.decode(bytes, { maxDepth: 8 } as never)).toThrow(/UTF-8/i);
  });
});

test('the decoder that stands in agrees with TextDecoder at every boundary of UTF-8', () => {
  const edges = [0x41, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xdf, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5];
  const sequences = Array.from({ length: 0x10000 }, (_, n) => [0, 4, 8, 12].map((shift) => edges[(n >> shift) & 15]));
  const bytes = Uint8Array.from([...sequences.flatMap((sequence) => [...sequence, 0x20]), 0xe2, 0x82]);
  expect(decodeUtf8InScript(bytes) === new TextDecoder().decode(bytes)).toBe(true);
});

test("Babel's `for await` reads a stream, and its generators feed a channel and a reply", async () => {
  const numbers = async function* () {
    yield* [1, 2];
  };
  const { client } = await start({ handlers: { numbers: () => compiled(numbers()) } });
  const stream = client.stream('count') as unknown as { '@@asyncIterator'(): AsyncIterator<number> };
  const read = [];
  for await (const item of { [Symbol.asyncIterator]: () => stream['@@asyncIterator']() }) read.push(item);
  expect(read).toEqual([1, 2, 3]);
  expect(await all(client.channel('each', compiled(numbers())))).toEqual([1, 2]);
  expect(await all(client.stream('ask', 'numbers'))).toEqual([1, 2]);
});

test('a timeout and a signal end a call', async () => {
  const { client } = await start();
  const late = await failureOf(client.request('never', undefined, { timeoutMs: 1 }));
  expect([late.errorCodeName, late.cause.name]).toEqual(['CANCELED', 'TimeoutError']);
  const controller = new BareAbortController();
  const aborted = failureOf(client.request('never', undefined, { signal: controller.signal }));
  controller.abort();
  expect((await aborted).message).toContain('was aborted');
});

test("a handler has its peer's id, and its signal has a reason", async () => {
  const reason = deferred<Error>();
  const { client } = await start({
    handlers: {
      wait: (_data, context) => {
        const signal = context.getSignal();
        signal.addEventListener('abort', () => reason.resolve(signal.reason));
        return compiled(
          (async function* () {
            yield context.getPeer().id.length;
            await reason.promise;
          })(),
        );
      },
    },
  });
  expect(await firstValueFrom(client.stream('ask', 'wait'))).toBe(32);
  expect((await reason.promise).message).toContain('cancelled');
});

test('closing while it connects gives that as the reason', async () => {
  const { client } = await start({ setup: () => new Promise(() => {}) });
  const failure = failureOf(client.connect());
  await client.close();
  expect((await failure).message).toContain('closed');
});

test('resume asks for a source of secrets, and works with a token', async () => {
  const { client } = await start({ resume: true });
  expect((await failureOf(client.connect())).message).toMatch(/crypto\.getRandomValues.*resume\.token/);
  const withToken = await start({ resume: { token: () => 'a secret' } });
  expect(await all(withToken.client.request('echo', 1))).toEqual([1]);
});

test('a socket that does not count its buffer is not polled after each write', async () => {
  const spy = jest.fn(setInterval);
  const { client } = await start({}, { setInterval: spy });
  await client.connect();
  spy.mockClear();
  for (const n of [1, 2, 3]) await all(client.request('echo', n));
  expect(spy.mock.calls.filter(([, ms]) => ms === 10)).toEqual([]);
});

test('an endless source leaves room for I/O, although setImmediate is a microtask', async () => {
  let hasRunDry = false;
  function* plenty() {
    for (let n = 0; n < 200_000; n++) yield n;
    hasRunDry = true;
  }
  const setImmediate = jest.fn((task: () => void) => queueMicrotask(task));
  const { client } = await start({ handlers: { plenty } }, { setImmediate });
  expect(await firstValueFrom(client.stream('ask', 'plenty'))).toBe(0);
  await client.close();
  expect([hasRunDry, setImmediate.mock.calls.length]).toEqual([false, 0]);
});
