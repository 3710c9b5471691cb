import { describe, expect, test } from '@jest/globals';
import { Controller, ParseIntPipe } from '@nestjs/common';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  ErrorCode,
  Inbound,
  Metadata,
  RouteParam,
  RSocketContext,
  RSocketController,
  RSocketException,
} from 'nestjs-rsocket';
import { EMPTY, firstValueFrom, lastValueFrom, map, of, Subject } from 'rxjs';
import { serve } from './support/nest.js';
import { all, failureOf, until } from './support/waiting.js';

let ran: string[];

@RSocketController('enhanced')
class Handlers {
  @MessagePattern('byId.{id}')
  find(@RouteParam('id', ParseIntPipe) id: number, @Metadata('tenant') tenant: string) {
    return { id, tenant };
  }

  @MessagePattern('three')
  async *three(@Ctx() context: RSocketContext) {
    ran.push(context.getInteraction());
    yield* [1, 2, 3];
  }

  @MessagePattern('array')
  array() {
    return [1, 2];
  }

  @EventPattern('event')
  event(@Ctx() context: RSocketContext) {
    ran.push(context.getInteraction());
    return 'dropped';
  }

  @ChannelPattern('double')
  double(@Payload() numbers: Inbound<number>) {
    return numbers.pipe(map((n) => n * 2));
  }
}

@Controller()
class StockHandlers {
  @MessagePattern('stock.three')
  async *three(@Ctx() context: RSocketContext) {
    ran.push(context.getInteraction());
    yield* [1, 2, 3];
  }

  @ChannelPattern('stock.double')
  async *double(@Payload() numbers: Inbound<number>) {
    for await (const n of numbers) yield n * 2;
  }
}

describe.each([
  ['both ends ours', undefined],
  ['a client that passes for another library', 'other'],
] as const)('with %s', (_name, peerKind) => {
  const start = () => {
    ran = [];
    return serve([Handlers, StockHandlers], { client: { peerKind } });
  };

  test('route variables and metadata reach parameters', async () => {
    const { client } = await start();
    const reply = client.request('enhanced.byId.{id}', undefined, { params: { id: 7 }, metadata: { tenant: 'acme' } });
    expect(await all(reply)).toEqual([{ id: 7, tenant: 'acme' }]);
  });

  test.each(['enhanced', 'stock'])('a message handler (%s) gives every value, the first, or none', async (prefix) => {
    const { client } = await start();
    expect(await all(client.stream(`${prefix}.three`))).toEqual([1, 2, 3]);
    expect(await all(client.request(`${prefix}.three`))).toEqual([1]);
    expect(await all(client.send(`${prefix}.three`, {}))).toEqual(peerKind ? [1] : [1, 2, 3]);
    await lastValueFrom(client.emit(`${prefix}.three`, {}));
    await until(() => ran.length === 4);
    expect([ran[0], ran[1], ran[3]]).toEqual(['request-stream', 'request-response', 'fire-and-forget']);
  });

  test('an array is one value', async () => {
    const { client } = await start();
    expect(await all(client.stream('enhanced.array'))).toEqual([[1, 2]]);
  });

  test('an event handler runs for every model but a channel, and replies with nothing', async () => {
    const { client } = await start();
    client.emit('enhanced.event', 1);
    expect(await all(client.request('enhanced.event'))).toEqual([]);
    expect(await all(client.stream('enhanced.event'))).toEqual([]);
    expect(ran).toEqual(['fire-and-forget', 'request-response', 'request-stream']);
  });

  test.each(['enhanced', 'stock'])('a channel (%s) echoes five items, one, and none', async (prefix) => {
    const { client } = await start();
    expect(await all(client.channel(`${prefix}.double`, of(1, 2, 3, 4, 5)))).toEqual([2, 4, 6, 8, 10]);
    expect(await all(client.channel(`${prefix}.double`, [1]))).toEqual([2]);
    expect(await all(client.channel(`${prefix}.double`, EMPTY))).toEqual([]);
    const many = Array.from({ length: 5000 }, (_, n) => n);
    expect(await all(client.channel(`${prefix}.double`, many))).toEqual(many.map((n) => n * 2));
  });

  test('items that a hot source gives before the connection is up are not lost', async () => {
    const { client } = await start();
    const source = new Subject<number>();
    const replies = all(client.channel('enhanced.double', source));
    source.next(1);
    source.next(2);
    source.complete();
    expect(await replies).toEqual([2, 4]);
  });

  test('a mismatch and an unknown route name the route and what it supports', async () => {
    const { client, logs } = await start();
    for (const [call, message] of [
      [client.request('enhanced.double'), /"enhanced.double" is a channel, but was called as request-response/],
      [client.stream('enhanced.double'), /"enhanced.double" is a channel, but was called as request-stream/],
      [
        client.channel('enhanced.three', [1]),
        /"enhanced.three" supports .*request-stream, but was called as a channel/,
      ],
      [client.channel('enhanced.event', [1]), /"enhanced.event" supports fire-and-forget/],
      [client.request('nowhere'), /No handler matches the route "nowhere"/],
    ] as const) {
      const error = await failureOf(call);
      expect(error).toBeInstanceOf(RSocketException);
      expect(error).toMatchObject({ errorCode: ErrorCode.INVALID, message: expect.stringMatching(message) });
    }
    client.emit('enhanced.double', 1);
    await firstValueFrom(client.request('enhanced.array'));
    expect(logs).toEqual([
      expect.stringContaining('"enhanced.double" is a channel, but was called as fire-and-forget'),
    ]);
  });
});
