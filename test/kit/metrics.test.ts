import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { expect, test } from '@jest/globals';
import { metrics as globalMetrics, propagation, trace } from '@opentelemetry/api';
import type { Histogram } from '@opentelemetry/sdk-metrics';
import { openTelemetry } from 'nestjs-rsocket/otel';
import { firstValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor } from '../support/nest.js';
import { serverAt } from '../support/otel.js';
import { all, failureOf } from '../support/waiting.js';
import { serveObserved } from './observed-app.js';

const SIDES = ['client', 'server'];

test('calls are counted, and timed in seconds by their outcome', async () => {
  const { client, spans, counts, points, url } = await serveObserved();
  const call = (id: unknown) => client.request('users.{id}', undefined, { params: { id: String(id) } });
  const startedAt = performance.now();
  await all(call(1));
  await all(call(2));
  await failureOf(call('missing'));
  await spans('SERVER', 3);
  const seconds = (performance.now() - startedAt) / 1000;
  const labels = {
    'rpc.system.name': 'rsocket',
    'rpc.method': 'users.{id}',
    'rsocket.interaction': 'request-response',
  };
  for (const side of SIDES) {
    expect(await counts(`rsocket.${side}.calls`, 'rpc.method')).toEqual({ 'users.{id}': 3 });
    const durations = await points<Histogram>(`rpc.${side}.call.duration`);
    const labelsFor = (status: string) => ({
      ...labels,
      ...(side === 'client' && serverAt(url)),
      'rpc.status_code': status,
      'rpc.response.status_code': status,
    });
    expect(durations.map(({ attributes, value }) => [attributes, value.count])).toEqual([
      [labelsFor('OK'), 2],
      [{ ...labelsFor('CUSTOM'), 'error.type': 'CUSTOM' }, 1],
    ]);
    expect(durations[0].value.sum).toBeGreaterThan(0);
    expect(durations[0].value.sum).toBeLessThan(seconds);
  }
});

test('open streams and connections rise, and return to zero however they end', async () => {
  const { client, server, spans, counts } = await serveObserved({ otel: { routes: ['idle'] } });
  const open = () => Promise.all(SIDES.map((side) => counts(`rsocket.${side}.streams.open`, 'rpc.method')));
  const cancelled = client.send('idle', {}).subscribe();
  const lost = client.stream('idle')[Symbol.asyncIterator]();
  await lost.next();
  expect(await open()).toEqual([{ idle: 2 }, { idle: 2 }]);
  expect(await counts('rsocket.connections.open', 'rsocket.role')).toEqual({ client: 1, server: 1 });

  cancelled.unsubscribe();
  await spans('SERVER', 1);
  expect(await open()).toEqual([{ idle: 1 }, { idle: 1 }]);

  await Promise.all([server.close(), failureOf(lost.next())]);
  await client.close();
  await spans('SERVER', 2);
  expect(await open()).toEqual([{ idle: 0 }, { idle: 0 }]);
  expect(await counts('rsocket.connections.open', 'rsocket.role')).toEqual({ client: 0, server: 0 });
});

test('a connection that is refused is not counted', async () => {
  const { client, counts } = await serveObserved({ client: { resume: true, reconnect: false } });
  await failureOf(client.connect());
  expect(await counts('rsocket.connections.open', 'rsocket.role')).toEqual({});
});

test('a cut that is resumed is counted, and its connection stays one', async () => {
  const { url, telemetry, counts } = await serveObserved({ server: { resume: true } });
  let socket!: Socket;
  const duplex = async () => {
    await once((socket = connect(Number(new URL(url).port), '127.0.0.1')), 'connect');
    return socket;
  };
  const client = clientFor(undefined, { telemetry, resume: true, duplex });
  await client.connect();
  const resumed = new Promise((resolve) => client.on('resume', resolve));
  socket.destroy();
  await resumed;
  expect(await counts('rsocket.suspensions', 'rsocket.role')).toMatchObject({ client: 1 });
  expect(await counts('rsocket.resumptions', 'rsocket.role')).toEqual({ client: 1, server: 1 });
  expect(await counts('rsocket.connections.open', 'rsocket.role')).toEqual({ client: 1, server: 1 });
});

test('leases are counted in both directions, from the first', async () => {
  const lease = { strategy: 'fixed', requests: 10, ttlMs: 600_000 } as const;
  const { client, counts } = await serveObserved({ server: { lease }, client: { lease } });
  await all(client.request('users.7'));
  expect(await counts('rsocket.leases.granted', 'rsocket.role')).toEqual({ client: 1, server: 1 });
  expect(await counts('rsocket.leases.received', 'rsocket.role')).toEqual({ client: 1, server: 1 });
});

test('filled-in and unknown routes reach no label, span name or attribute', async () => {
  const { client, spans, counts, metrics } = await serveObserved();
  for (let n = 0; n < 20; n++) await all(client.request(`users.secret${n}`));
  await all(client.request('users.{secret}'));
  await all(client.request('users.secret', undefined, { params: {} }));
  await failureOf(client.request('users.missing-secret'));
  await failureOf(client.request('secret'));
  const ended = [...(await spans('CLIENT', 24)), ...(await spans('SERVER', 24))];
  expect(await counts('rsocket.client.calls', 'rpc.method')).toEqual({ _OTHER: 24 });
  expect(await counts('rsocket.server.calls', 'rpc.method')).toEqual({ 'users.{id}': 23, _OTHER: 1 });
  expect(new Set(ended.map(({ name }) => name))).toEqual(new Set(['rsocket', 'users.{id}']));
  const exported = [await metrics(), ended.map(({ attributes, status, events }) => [attributes, status, events])];
  expect(JSON.stringify(exported)).not.toContain('secret');
});

test("the routes option names a client's calls by pattern", async () => {
  const routes = ['users.{id:\\d+}', 'promise', '{"cmd":"sum"}', 'teams.{team}.users.{id}'];
  const { client, counts } = await serveObserved({ otel: { routes } });
  await all(client.request('users.1'));
  await all(client.request('users.{id:\\d+}', undefined, { params: { id: 2 } }));
  await all(client.request('users.other'));
  await all(client.send('promise', {}));
  await all(client.send({ cmd: 'sum' }, {}));
  await failureOf(client.request('teams.secret.users.{id}', undefined, { params: { id: 2 } }));
  expect(await counts('rsocket.client.calls', 'rpc.method')).toEqual({
    'users.{id:\\d+}': 2,
    _OTHER: 1,
    promise: 1,
    '{"cmd":"sum"}': 1,
    'teams.{team}.users.{id}': 1,
  });
});

test('templates that are made from values give no more than 256 labels', async () => {
  const { client, counts } = await serveObserved();
  const call = (n: number) => all(client.request(`users.${n}-{id}`, undefined, { params: { id: 1 } }));
  await Promise.all(Array.from({ length: 300 }, (_, n) => call(n)));
  await call(0);
  const byMethod = await counts('rsocket.client.calls', 'rpc.method');
  expect(Object.keys(byMethod)).toHaveLength(257);
  expect(byMethod).toMatchObject({ _OTHER: 44, 'users.0-{id}': 2 });
});

test('the global SDK is used, even if it starts after the option was made', async () => {
  const telemetry = openTelemetry();
  const { client, providers, spans, counts } = await serveObserved({ server: { telemetry }, client: { telemetry } });
  trace.setGlobalTracerProvider(providers.tracerProvider);
  globalMetrics.setGlobalMeterProvider(providers.meterProvider);
  propagation.setGlobalPropagator(providers.propagator);
  afterTest(() => [trace, globalMetrics, propagation].forEach((api) => api.disable()));
  await all(client.request('users.7'));
  expect((await spans('SERVER'))[0].parentSpanContext?.spanId).toBe((await spans('CLIENT'))[0].spanContext().spanId);
  expect(await counts('rsocket.server.calls', 'rpc.method')).toEqual({ 'users.{id}': 1 });
});

test('without an SDK, calls work and carry nothing', async () => {
  const telemetry = openTelemetry();
  const { client } = await serveObserved({ server: { telemetry }, client: { telemetry } });
  expect(await firstValueFrom(client.request('metadata'))).toEqual({});
});
