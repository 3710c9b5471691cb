import 'reflect-metadata';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { ChannelPattern, type Inbound, RouteOptions, RSocketController } from 'nestjs-rsocket';
import { Subject } from 'rxjs';
import { deferred } from '../support/waiting.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;

export type Shape = 'text' | 'objects' | 'empty objects';

export interface Item {
  index: number;
  body: string | object[];
}

/** About so many bytes of JSON. Decoded, objects take five times that, and empty ones over twenty times. */
export function itemOf(index: number, bytes: number, shape: Shape = 'text'): Item {
  if (shape === 'text') return { index, body: 'x'.repeat(bytes) };
  const object = shape === 'objects' ? { a: 1 } : {};
  return { index, body: new Array(Math.floor(bytes / `${JSON.stringify(object)},`.length)).fill(object) };
}

/** Handlers that hold on to what they are given until `release`, and what they have seen. */
export function createApp() {
  const released = deferred();
  const feed = new Subject<Item>();
  const seen = { calls: 0, events: 0, eventsOutOfOrder: 0, readers: 0, pulls: 0, sending: 0 };

  async function onEvent(item: Item) {
    if (item.index !== seen.events++) seen.eventsOutOfOrder++;
    await released.promise;
    return item.body.length;
  }

  async function onCall(item: Item) {
    seen.calls++;
    await released.promise;
    return item.body.length;
  }

  @RSocketController()
  class Handlers {
    @MessagePattern('echo')
    echo(@Payload() data: unknown) {
      return data;
    }

    @MessagePattern('feed')
    feed() {
      seen.readers++;
      return feed;
    }

    @MessagePattern('download')
    async *download(@Payload() { bytes, shape, count = Infinity }: { bytes: number; shape?: Shape; count?: number }) {
      const { body } = itemOf(0, bytes, shape);
      seen.sending++;
      try {
        for (let index = 0; index < count; index++) {
          seen.pulls++;
          yield { index, body };
        }
      } finally {
        seen.sending--;
      }
    }

    @MessagePattern('call')
    call(@Payload() item: Item) {
      return onCall(item);
    }

    @MessagePattern('queued-call')
    @RouteOptions({ concurrency: 1 })
    queuedCall(@Payload() item: Item) {
      return onCall(item);
    }

    @EventPattern('event')
    event(@Payload() item: Item) {
      return onEvent(item);
    }

    // Past the default maxQueued, the events of a peer without a window are dropped whatever the budget.
    @EventPattern('queued-event')
    @RouteOptions({ concurrency: 1, maxQueued: 1_000_000 })
    queuedEvent(@Payload() item: Item) {
      return onEvent(item);
    }

    @ChannelPattern('upload')
    @RouteOptions({ prefetch: 1000 })
    async upload(@Payload() items: Inbound<Item>) {
      seen.calls++;
      await released.promise;
      let count = 0;
      for await (const _ of items) count++;
      return count;
    }
  }

  return { controllers: [Handlers], feed, seen, release: () => released.resolve() };
}
