import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { context, propagation, SpanStatusCode, type Tracer } from '@opentelemetry/api';
import { BasicTracerProvider, type Sampler, SamplingDecision, type SpanProcessor } from '@opentelemetry/sdk-trace-base';
import { MimeType, RSocketRecord, type ZipkinContext } from 'nestjs-rsocket';
import { openTelemetry } from 'nestjs-rsocket/otel';
import { catchError, firstValueFrom, of, switchMap, take, tap } from 'rxjs';
import { clientFor } from '../support/nest.js';
import { activeSpanId, recordTelemetry, serverAt } from '../support/otel.js';
import { all, failureOf, until } from '../support/waiting.js';
import { serveObserved } from './observed-app.js';

const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';
const SPAN_ID = '00f067aa0ba902b7';

/** Runs work inside a span of the application's own. */
const within = <T>(tracer: Tracer, work: () => Promise<T>) =>
  tracer.startActiveSpan('work', async (span) => ({ ...span.spanContext(), result: await work() }));

test("a call makes a client span under the caller's, and a server span under that", async () => {
  const { client, tracer, spans, url } = await serveObserved();
  const work = await within(tracer, () => all(client.request('users.{id}', undefined, { params: { id: 7 } })));
  const [[sent], [served]] = [await spans('CLIENT'), await spans('SERVER')];
  expect(sent.parentSpanContext?.spanId).toBe(work.spanId);
  expect(served.parentSpanContext).toMatchObject({ spanId: sent.spanContext().spanId, isRemote: true });
  for (const span of [sent, served]) {
    expect([span.name, span.spanContext().traceId]).toEqual(['users.{id}', work.traceId]);
    expect(span.status.code).toBe(SpanStatusCode.UNSET);
    expect(span.attributes).toEqual({
      'rpc.system.name': 'rsocket',
      'rpc.method': 'users.{id}',
      'rpc.status_code': 'OK',
      'rpc.response.status_code': 'OK',
      ...(span === sent && serverAt(url)),
      'rsocket.interaction': 'request-response',
    });
  }
});

test('a call from the server to a client goes on in the same trace', async () => {
  const { client, spans } = await serveObserved({ client: { handlers: { 'client.ping': activeSpanId } } });
  const [inClient] = await all(client.request('callback'));
  const served = await spans('SERVER', 2);
  const [ping, callback] = ['client.ping', 'callback'].map((name) => served.find((span) => span.name === name)!);
  expect(inClient).toBe(ping.spanContext().spanId);
  const between = (await spans('CLIENT', 2)).find((s) => s.spanContext().spanId === ping.parentSpanContext?.spanId);
  expect(between?.parentSpanContext?.spanId).toBe(callback.spanContext().spanId);
});

describe('the active span', () => {
  test.each([
    ['promise', 'request-stream', 1],
    ['generator', 'request-stream', 5],
    ['observable', 'request-stream', 5],
    ['channel.observable', 'request-channel', 5],
    ['channel.generator', 'request-channel', 5],
  ])("is each call's own in a handler (%s), with calls in parallel", async (route, interaction, count) => {
    const { client, spans } = await serveObserved();
    const call = () =>
      interaction === 'request-channel'
        ? client.channel(route, [1, 2, 3, 4, 5], { prefetch: 1 })
        : client.stream(route, undefined, { prefetch: 1 });
    const seen = await Promise.all([1, 2, 3].map(() => all(call().pipe(take(5)))));
    const served = await spans('SERVER', 3);
    expect(seen.sort()).toEqual(served.map((span) => Array(count).fill(span.spanContext().spanId)).sort());
    expect(served[0].attributes['rsocket.interaction']).toBe(interaction);
  });

  test.each(['generator', 'idle'])("is the server's in the cleanup of a cancelled stream (%s)", async (route) => {
    const { client, spans, noted } = await serveObserved();
    await firstValueFrom(client.stream(route, undefined, { prefetch: 1 }));
    const [served] = await spans('SERVER');
    expect(noted).toEqual([served.spanContext().spanId]);
  });

  test("is the server's in an event's handler, and lasts until that has finished", async () => {
    const { client, spans, noted } = await serveObserved();
    client.emit('event', 1);
    const [served] = await spans('SERVER');
    expect(noted).toEqual([served.spanContext().spanId]);
    expect(served.parentSpanContext?.spanId).toBe((await spans('CLIENT'))[0].spanContext().spanId);
  });

  test("is the caller's where replies arrive, whoever opened the connection", async () => {
    const { client, tracer, spans } = await serveObserved();
    await within(tracer, () => client.connect());
    const chain = client.request('promise').pipe(
      switchMap(() => client.request('users.missing')),
      catchError(() => client.request('promise')),
    );
    const work = await within(tracer, () => all(chain));
    expect((await spans('CLIENT', 3)).map((span) => span.parentSpanContext?.spanId)).toEqual(
      Array(3).fill(work.spanId),
    );
  });

  test("is each caller's own where calls fail for want of a connection", async () => {
    const { telemetry, tracer } = await serveObserved();
    const duplex = () => Promise.reject(new Error('No link.'));
    const client = clientFor(undefined, { telemetry, duplex, reconnect: false });
    const call = () => firstValueFrom(client.request('promise').pipe(catchError(() => of(activeSpanId()))));
    for (const work of await Promise.all([within(tracer, call), within(tracer, call)])) {
      expect(work.result).toBe(work.spanId);
    }
  });

  test("is a new trace's for a request that carries none, whatever is active in the server's socket", async () => {
    const { tracer, spans, server } = await serveObserved();
    await server.close();
    await within(tracer, () => new Promise((resolve) => void server.listen(resolve)));
    await all(clientFor(server.urls[0]).request('promise'));
    expect((await spans('SERVER'))[0].parentSpanContext).toBeUndefined();
  });
});

describe('propagation', () => {
  test("traceparent is a text entry under that name, beside the call's own entries", async () => {
    const { client, spans } = await serveObserved();
    const [metadata] = await all(client.request('metadata', undefined, { metadata: { tenant: 'acme' } }));
    const { traceId, spanId } = (await spans('CLIENT'))[0].spanContext();
    expect(metadata).toEqual({ tenant: 'acme', traceparent: `00-${traceId}-${spanId}-01` });
  });

  test('baggage reaches the handler', async () => {
    const { client } = await serveObserved();
    const baggage = propagation.createBaggage({ tenant: { value: 'acme' } });
    const reply = context.with(propagation.setBaggage(context.active(), baggage), () => all(client.request('baggage')));
    expect(await reply).toEqual(['acme']);
  });

  test('a connection whose metadata is bare routing carries no trace, and still works', async () => {
    const { client, spans } = await serveObserved({ client: { metadataMimeType: MimeType.ROUTING } });
    expect(await all(client.request('metadata'))).toEqual([{}]);
    expect((await spans('SERVER'))[0].parentSpanContext).toBeUndefined();
  });

  const zipkin = (entry: ZipkinContext) => ({ [MimeType.ZIPKIN]: entry });
  const ids = { traceId: TRACE_ID, spanId: SPAN_ID };
  const traceparent = `00-${TRACE_ID}-${SPAN_ID}-01`;

  test("a forwarded trace does not displace the caller's own, nor lend it its tracestate", async () => {
    const { client, tracer, spans } = await serveObserved();
    const metadata = { traceparent, tracestate: 'vendor=1', baggage: 'tenant=acme' };
    const work = await within(tracer, () => all(client.request('metadata', undefined, { metadata })));
    const [sent] = await spans('CLIENT');
    expect(sent.parentSpanContext?.spanId).toBe(work.spanId);
    const own = `00-${work.traceId}-${sent.spanContext().spanId}-01`;
    expect(work.result).toEqual([{ traceparent: own, baggage: 'tenant=acme' }]);
  });

  test("a forwarded trace is the client span's parent where the caller has none", async () => {
    const { client, spans } = await serveObserved();
    const metadata = { traceparent, tracestate: 'vendor=1' };
    const [arrived] = await all(client.request('metadata', undefined, { metadata }));
    const [sent] = await spans('CLIENT');
    expect(sent.parentSpanContext).toMatchObject(ids);
    expect(arrived).toEqual({ ...metadata, traceparent: `00-${TRACE_ID}-${sent.spanContext().spanId}-01` });
  });

  test("a traceparent on a channel's first item does not displace the client span's", async () => {
    const { client, spans } = await serveObserved({ client: { peerKind: 'other' } });
    await all(client.channel('channel.generator', [new RSocketRecord(1, { metadata: { traceparent } })]));
    const [[sent], [served]] = [await spans('CLIENT'), await spans('SERVER')];
    expect(served.parentSpanContext?.spanId).toBe(sent.spanContext().spanId);
  });

  test.each<[string, Record<string, unknown>, string | undefined]>([
    ['a Zipkin entry', zipkin({ ...ids, sampling: 'sampled' }), TRACE_ID],
    ['one of 64 bits, undecided', zipkin({ ...ids, traceId: SPAN_ID }), `0000000000000000${SPAN_ID}`],
    ['one without ids', zipkin({ sampling: 'debug' }), undefined],
    ['traceparent and Zipkin', { ...zipkin({ ...ids, traceId: SPAN_ID }), traceparent }, TRACE_ID],
    ['a repeated traceparent', { traceparent: [traceparent, traceparent] }, TRACE_ID],
    ['a broken traceparent', { traceparent: '00-nonsense' }, undefined],
    ['a traceparent that is no text', { traceparent: Uint8Array.of(0xff, 0xfe) }, undefined],
  ])("the server span's parent is right for %s", async (_name, metadata, traceId) => {
    const { url, spans } = await serveObserved();
    await all(clientFor(url).request('promise', undefined, { metadata }));
    const [{ parentSpanContext: parent }] = await spans('SERVER');
    expect(parent && [parent.traceId, parent.spanId]).toEqual(traceId && [traceId, SPAN_ID]);
  });

  test('a Zipkin entry that is not sampled makes no span', async () => {
    const { url, spans } = await serveObserved();
    const client = clientFor(url);
    await all(client.request('promise', undefined, { metadata: zipkin({ ...ids, sampling: 'unsampled' }) }));
    await all(client.request('metadata'));
    expect((await spans('SERVER')).map(({ name }) => name)).toEqual(['metadata']);
  });
});

describe('outcomes', () => {
  test.each([
    ['users.missing', 'CUSTOM', 0x404],
    ['nowhere', 'INVALID', 0x204],
    ['channel.generator', 'INVALID', 0x204],
  ])('a failed call to %s is an error at both ends', async (route, name, code) => {
    const { client, spans } = await serveObserved();
    await failureOf(client.request(route));
    for (const [span] of [await spans('CLIENT'), await spans('SERVER')]) {
      expect(span.status).toEqual({ code: SpanStatusCode.ERROR });
      expect(span.attributes).toMatchObject({
        'rpc.status_code': name,
        'rpc.response.status_code': name,
        'error.type': name,
        'rsocket.error.code': code,
      });
    }
  });

  test('a cancelled stream is no error', async () => {
    const { client, spans } = await serveObserved();
    await firstValueFrom(client.stream('idle'));
    for (const [span] of [await spans('CLIENT'), await spans('SERVER')]) {
      expect(span.status.code).toBe(SpanStatusCode.UNSET);
      expect(span.attributes['rpc.response.status_code']).toBe('CANCELED');
    }
  });

  test('an aborted call is no error', async () => {
    const { client, spans } = await serveObserved();
    const controller = new AbortController();
    const replies = client.stream('idle', undefined, { signal: controller.signal });
    await failureOf(replies.pipe(tap(() => controller.abort())));
    for (const [span] of [await spans('CLIENT'), await spans('SERVER')])
      expect([span.status.code, span.attributes['rpc.status_code']]).toEqual([SpanStatusCode.UNSET, 'CANCELED']);
  });

  test.each([
    ['server', 'SERVER'],
    ['server', 'CLIENT'],
    ['client', 'CLIENT'],
  ] as const)('a call that the %s cuts off as it closes is an error of the %s span', async (end, kind) => {
    const observed = await serveObserved({ [end]: { gracePeriodMs: 1 } });
    await failureOf(observed.client.stream('idle').pipe(tap(() => void observed[end].close())));
    const [span] = await observed.spans(kind);
    expect([span.status.code, span.attributes['error.type']]).toEqual([SpanStatusCode.ERROR, 'CANCELED']);
  });

  test('taking the only value of send() cancels nothing', async () => {
    const { client, spans } = await serveObserved();
    await firstValueFrom(client.send('users.7', {}));
    expect((await spans('CLIENT'))[0].attributes['rpc.response.status_code']).toBe('OK');
  });

  test("a timeout is the client's error", async () => {
    const { client, spans } = await serveObserved();
    await failureOf(client.stream('idle', undefined, { timeoutMs: 1 }));
    const [sent] = await spans('CLIENT');
    expect([sent.status.code, sent.attributes['error.type']]).toEqual([SpanStatusCode.ERROR, 'TIMEOUT']);
  });
});

describe('server.address', () => {
  test("of a client's only URL is there for the sampler, and for a call that finds no connection", async () => {
    const seen: unknown[] = [];
    const shouldSample: Sampler['shouldSample'] = (_context, _traceId, _name, _kind, attributes) => {
      seen.push(attributes['server.address']);
      return { decision: SamplingDecision.NOT_RECORD };
    };
    const tracerProvider = new BasicTracerProvider({ sampler: { shouldSample } });
    const { telemetry, points } = recordTelemetry({ tracerProvider });
    const path = join(tmpdir(), `nobody-${randomUUID()}.sock`);
    await failureOf(clientFor(`unix://${path}`, { telemetry, reconnect: false }).request('promise'));
    expect(seen).toEqual([path]);
    const [{ attributes }] = await points('rpc.client.call.duration');
    expect([attributes['server.address'], attributes['server.port']]).toEqual([path, undefined]);
  });

  test('is that of the server that got the call, where there are several', async () => {
    const { telemetry, spans, url } = await serveObserved();
    const urls = [url, (await serveObserved()).url];
    const client = clientFor(urls, { telemetry });
    await client.connect();
    await until(async () => {
      await all(client.request('promise'));
      return new Set((await spans('CLIENT')).map(({ attributes }) => attributes['server.port'])).size === 2;
    });
    for (const { attributes } of await spans('CLIENT'))
      expect(urls).toContain(`tcp://${attributes['server.address']}:${attributes['server.port']}`);
  });

  test("is a WebSocket's Host header on the server's span, and stays out of its metrics", async () => {
    const { client, spans, points, url } = await serveObserved({ server: { url: 'ws://127.0.0.1:0' } });
    await all(client.request('promise'));
    expect((await spans('SERVER'))[0].attributes).toMatchObject(serverAt(url));
    expect(Object.keys((await points('rpc.server.call.duration'))[0].attributes)).not.toContain('server.address');
  });
});

test.each(['onStart', 'onEnd'])('a span processor that throws in %s fails no call', async (hook) => {
  let thrown = 0;
  const fail = () => {
    throw new Error(`Failure ${++thrown}`);
  };
  const processor = { onStart() {}, onEnd() {}, [hook]: fail } as unknown as SpanProcessor;
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [processor] });
  const { client } = await serveObserved({ otel: { tracerProvider } });
  expect(await all(client.request('users.7'))).toEqual(['found']);
  expect(thrown).toBe(2);
});

test('a wrong option fails at start-up', () => {
  expect(() => openTelemetry({ routes: ['users.{id'] })).toThrow('Route pattern "users.{id" is malformed');
  expect(() => openTelemetry({ tracer: {} } as never)).toThrow('Option tracer is unknown');
});
