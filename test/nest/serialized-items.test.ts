import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import {
  ClassSerializerInterceptor,
  Controller,
  type NestInterceptor,
  SerializeOptions,
  StandardSchemaSerializerInterceptor,
  StreamableFile,
  type Type,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { Exclude } from 'class-transformer';
import { RSocketController, RSocketRecord } from 'nestjs-rsocket';
import { concatMap, filter, map, mergeMap, of, type OperatorFunction } from 'rxjs';
import { z } from 'zod';
import { serve } from '../support/nest.js';
import { all } from '../support/waiting.js';

class User {
  @Exclude() password = 'secret';
  constructor(readonly id: number) {}
}

const IDS = [1, 2, 3];
const recordOf = (id: number) => new RSocketRecord(new User(id), { metadata: { tag: `#${id}` } });
const arrived = (id: number) => ({ data: { id }, metadata: { tag: `#${id}` } });

async function* users() {
  for (const id of IDS) yield new User(id);
}

type Interceptor = NestInterceptor | Type<NestInterceptor>;
const passing = (operator: OperatorFunction<User, unknown>): NestInterceptor => ({
  intercept: (_, next) => next.handle().pipe(operator),
});
const delaying = passing(concatMap((user: User) => nextTurn({ ...user })));
const overtaking = passing(
  mergeMap(async (user: User) => {
    for (let turn = user.id; turn < 4; turn++) await nextTurn();
    return { ...user };
  }),
);

describe.each([
  ['@Controller', Controller],
  ['@RSocketController', RSocketController],
])('in a %s', (_, Decorator) => {
  // prettier-ignore
  @Decorator()
  @SerializeOptions({ schema: z.object({ id: z.number() }) })
  class Users {
    @MessagePattern('returned') returned() { return users(); }
    @MessagePattern('promised') async promised() { return users(); }
    @MessagePattern('generator') async *generator() { yield* users(); }
    @MessagePattern('readable') readable() { return Readable.from(users()); }
    @MessagePattern('iterator') iterator() { return new Map(IDS.map((id) => [id, new User(id)])).values(); }
    @MessagePattern('file') file() { return new StreamableFile(Readable.from([Buffer.from('a'), Buffer.from('b')])); }
    @MessagePattern('record') record() { return recordOf(1); }
    @MessagePattern('records.pushed') pushed() { return of(...IDS.map(recordOf)); }
    @MessagePattern('records.pulled') *pulled() { yield* IDS.map(recordOf); }
    @MessagePattern('records.mixed') *mixed() { yield* [new User(1), recordOf(2), new User(3)]; }
  }

  /** The first interceptor is the outermost. */
  async function behind(...interceptors: Interceptor[]) {
    const providers = interceptors.map((given) =>
      typeof given === 'function'
        ? { provide: APP_INTERCEPTOR, useClass: given }
        : { provide: APP_INTERCEPTOR, useValue: given },
    );
    return (await serve({ controllers: [Users], providers })).client;
  }

  describe.each([ClassSerializerInterceptor, StandardSchemaSerializerInterceptor])('%p', (Serializer) => {
    test("serializes each of an iterable's items", async () => {
      const client = await behind(Serializer);
      for (const route of ['returned', 'promised', 'generator', 'readable', 'iterator'])
        expect([route, await all(client.stream(route))]).toEqual([route, IDS.map((id) => ({ id }))]);
    });

    test("serializes a record's data and keeps its metadata", async () => {
      const client = await behind(Serializer);
      expect(await all(client.request('record').withMetadata())).toEqual([arrived(1)]);
      expect(await all(client.stream('records.pushed').withMetadata())).toEqual(IDS.map(arrived));
      expect(await all(client.stream('records.pulled').withMetadata())).toEqual(IDS.map(arrived));
    });

    test('does the same for a record that an interceptor has made', async () => {
      const client = await behind(Serializer, passing(map((user: User) => recordOf(user.id))));
      expect(await all(client.stream('generator').withMetadata())).toEqual(IDS.map(arrived));
    });
  });

  test.each([
    ['delays', delaying, 'records.pushed'],
    ['delays', delaying, 'records.pulled'],
    ['would reorder', overtaking, 'records.pulled'],
  ])('metadata stays with its item behind an interceptor that %s (%#)', async (_, interceptor, route) => {
    const client = await behind(interceptor, ClassSerializerInterceptor);
    expect(await all(client.stream(route).withMetadata())).toEqual(IDS.map(arrived));
  });

  test('a plain item gets no metadata from a record beside it', async () => {
    const client = await behind(delaying, ClassSerializerInterceptor);
    expect(await all(client.stream('records.mixed').withMetadata())).toEqual([
      { data: { id: 1 }, metadata: {} },
      arrived(2),
      { data: { id: 3 }, metadata: {} },
    ]);
  });

  test('the metadata of a record that an interceptor drops goes with it', async () => {
    const client = await behind(ClassSerializerInterceptor, passing(filter((user: User) => user.id !== 2)));
    expect(await all(client.stream('records.pulled').withMetadata())).toEqual([arrived(1), arrived(3)]);
  });

  test("an interceptor's metadata is added to the handler's", async () => {
    const stamping = passing(map((user) => new RSocketRecord(user, { metadata: { stamp: 'yes' } })));
    const client = await behind(stamping, ClassSerializerInterceptor);
    expect(await all(client.request('record').withMetadata())).toEqual([
      { data: { id: 1 }, metadata: { tag: '#1', stamp: 'yes' } },
    ]);
  });

  test('a StreamableFile arrives as its chunks, with and without a serializer', async () => {
    for (const client of [await behind(), await behind(ClassSerializerInterceptor)])
      expect(Buffer.concat(await all(client.stream<Buffer>('file'))).toString()).toBe('ab');
  });
});
