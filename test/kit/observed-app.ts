import { setImmediate as nextTurn } from 'node:timers/promises';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { propagation } from '@opentelemetry/api';
import {
  ChannelPattern,
  type ClientRSocketOptions,
  Inbound,
  Metadata,
  Peer,
  RouteParam,
  RSocketController,
  RSocketException,
  RSocketPeer,
  type ServerRSocketOptions,
} from 'nestjs-rsocket';
import type { OpenTelemetryOptions } from 'nestjs-rsocket/otel';
import { finalize, interval, map, NEVER, startWith, take } from 'rxjs';
import { serve } from '../support/nest.js';
import { activeSpanId, recordTelemetry } from '../support/otel.js';

/** The span that was active where no reply could tell of it. */
let noted: (string | undefined)[];

@RSocketController()
class Handlers {
  @MessagePattern('users.{id}')
  user(@RouteParam('id') id: string) {
    if (id.startsWith('missing')) throw new RSocketException(`There is no ${id}.`, { errorCode: 0x404 });
    return 'found';
  }

  @MessagePattern({ cmd: 'sum' })
  sum() {
    return 3;
  }

  @MessagePattern('metadata')
  metadata(@Metadata() metadata: object) {
    return { ...metadata };
  }

  @MessagePattern('baggage')
  baggage() {
    return propagation.getActiveBaggage()?.getEntry('tenant')?.value;
  }

  @MessagePattern('promise')
  async promise() {
    await nextTurn();
    return activeSpanId();
  }

  @MessagePattern('generator')
  async *generator() {
    try {
      for (;;) yield activeSpanId();
    } finally {
      noted.push(activeSpanId());
    }
  }

  @MessagePattern('observable')
  observable() {
    return interval(1).pipe(map(activeSpanId), take(5));
  }

  @MessagePattern('idle')
  idle() {
    return NEVER.pipe(
      startWith('open'),
      finalize(() => noted.push(activeSpanId())),
    );
  }

  @MessagePattern('callback')
  callback(@Peer() peer: RSocketPeer) {
    return peer.request('client.ping');
  }

  @EventPattern('event')
  async event(_data: unknown) {
    await nextTurn();
    noted.push(activeSpanId());
  }

  @ChannelPattern('channel.observable')
  channel(@Payload() items: Inbound<unknown>) {
    return items.pipe(map(activeSpanId));
  }

  @ChannelPattern('channel.generator')
  async *pulledChannel(@Payload() items: Inbound<unknown>) {
    for await (const _ of items) yield activeSpanId();
  }
}

/** A server and a client that both report to one SDK. */
export async function serveObserved(
  options: { otel?: OpenTelemetryOptions; server?: ServerRSocketOptions; client?: ClientRSocketOptions } = {},
) {
  const recorded = recordTelemetry(options.otel);
  const { telemetry } = recorded;
  const served = await serve([Handlers], {
    server: { telemetry, ...options.server },
    client: { telemetry, ...options.client },
  });
  return { ...recorded, ...served, noted: (noted = []) };
}
