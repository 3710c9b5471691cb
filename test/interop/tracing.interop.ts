import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { context, createTraceState, propagation, trace, TraceFlags } from '@opentelemetry/api';
import { type ClientRSocket, ConnectPattern, Metadata } from 'nestjs-rsocket';
import { firstValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { recordTelemetry } from '../support/otel.js';
import { BUILD_TIMEOUT_MS } from './harness/build.js';
import type { Endpoint } from './harness/contract.js';
import { startPeer } from './harness/peer-process.js';
import { PEERS } from './harness/peers.js';
import { listen, Side, succeeded } from './harness/side.js';

let traceparents: string[];
let toSpring: ClientRSocket;

/** Spring's `trace` route answers with the id of the trace that its handler ran in. */
const ask = (route: string, data?: string) => firstValueFrom(toSpring.request<string>(route, data, { as: 'text' }));

@Controller()
class Traced {
  @ConnectPattern('login')
  login() {}

  @MessagePattern('trace')
  traceId(@Metadata('traceparent') traceparent: string) {
    traceparents.push(traceparent);
    return trace.getActiveSpan()!.spanContext().traceId;
  }

  @MessagePattern('trace.back')
  back(@Metadata('traceparent') traceparent: string) {
    traceparents.push(traceparent);
    return ask('trace');
  }
}

describe.each([PEERS.spring4, PEERS.spring3])('one trace across Nest and $title', (peer) => {
  let spring: Endpoint;
  let springUrl: string;

  beforeAll(async () => {
    spring = await startPeer(peer);
    springUrl = await listen(spring, 'tcp', { tracing: true });
  }, BUILD_TIMEOUT_MS);
  afterAll(() => spring?.stop());

  async function start() {
    const recorded = recordTelemetry();
    const { telemetry } = recorded;
    const { url } = await serve([Traced], { server: { telemetry } });
    traceparents = [];
    toSpring = clientFor(springUrl, { telemetry, setup: { route: 'login', data: 'traced' } });
    return { ...recorded, url };
  }

  test('from Nest through Spring and back to Nest', async () => {
    const { url, spans } = await start();
    const reply = await ask('trace.onward', url);
    const [[sent], [served]] = [await spans('CLIENT'), await spans('SERVER')];
    const { traceId, spanId } = sent.spanContext();
    expect(reply).toBe(`${traceId} ${traceId}`);
    expect(served.spanContext().traceId).toBe(traceId);
    // A span of Spring's lies between the two.
    expect(served.parentSpanContext?.spanId).toBe(traceparents[0].split('-')[2]);
    expect(served.parentSpanContext?.spanId).not.toBe(spanId);
  });

  test('from Spring through Nest and back to Spring', async () => {
    const { url, spans } = await start();
    const caller = new Side(spring);
    succeeded(await caller.connect(url, { tracing: true }));
    afterTest(() => caller.close());
    const replies = await caller.call({ model: 'response', route: 'trace.back' });
    const [[sent], [served]] = [await spans('CLIENT'), await spans('SERVER')];
    const [, traceId, spanId] = traceparents[0].split('-');
    expect(served.parentSpanContext).toMatchObject({ traceId, spanId, isRemote: true });
    expect(sent.parentSpanContext?.spanId).toBe(served.spanContext().spanId);
    expect(replies).toEqual([traceId]);
  });

  test('with tracestate and baggage beside traceparent', async () => {
    await start();
    const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
    const traceState = createTraceState('vendor=1');
    const parent = { traceId, spanId: '00f067aa0ba902b7', traceFlags: TraceFlags.SAMPLED, traceState };
    const baggage = propagation.createBaggage({ tenant: { value: 'acme' } });
    const active = propagation.setBaggage(trace.setSpanContext(context.active(), parent), baggage);
    expect(await context.with(active, () => ask('trace'))).toBe(traceId);
  });
});
