import { describe, expect, test } from '@jest/globals';
import {
  type INestApplication,
  ParseIntPipe,
  type PipeTransform,
  type Provider,
  StandardSchemaValidationPipe,
  UsePipes,
  ValidationPipe,
} from '@nestjs/common';
import { APP_PIPE, NestFactory } from '@nestjs/core';
import { Payload, RpcException } from '@nestjs/microservices';
import { IsString } from 'class-validator';
import {
  ChannelPattern,
  EachItemPipe,
  Inbound,
  RouteParam,
  RSocketController,
  RSocketRecord,
  ServerRSocket,
} from 'nestjs-rsocket';
import { map, type Observable, of } from 'rxjs';
import { z } from 'zod';
import { afterTest } from '../support/cleanup.js';
import { clientFor, moduleOf, serve } from '../support/nest.js';
import { all, failureOf } from '../support/waiting.js';

class PostDto {
  @IsString() title!: string;
}

const POSTS = of({ title: 'a', admin: true }, { title: 'b', admin: true });
const STRIPPED = [{ title: 'a' }, { title: 'b' }];
const whitelist = () => new ValidationPipe({ whitelist: true });
const appending = (text: string): PipeTransform => ({
  transform: (value) => (typeof value === 'string' ? `${value} ${text}` : value),
});

// prettier-ignore
@RSocketController()
class Posts {
  @ChannelPattern('class') byClass(@Payload(new EachItemPipe(PostDto)) posts: Inbound<PostDto>) { return posts; }
  @ChannelPattern('instances') async *instances(@Payload(new EachItemPipe(PostDto)) posts: Inbound<PostDto>) {
    for await (const post of posts) yield [post instanceof PostDto, 'admin' in post];
  }
  @ChannelPattern('schema') bySchema(@Payload({ schema: z.object({ title: z.string() }) }) posts: Inbound<PostDto>) {
    return posts;
  }
  @ChannelPattern('add.{n}') add(@RouteParam('n', ParseIntPipe) n: number, @Payload(ParseIntPipe) items: Inbound<number>) {
    return items.pipe(map((item) => item + n));
  }
}

test('useGlobalPipes() applies to each item, which is still an instance of its class', async () => {
  const { client } = await serve([Posts], { configure: (app) => app.useGlobalPipes(whitelist()) });
  expect(await all(client.channel('class', POSTS))).toEqual(STRIPPED);
  expect(await all(client.channel('instances', [{ title: 'a', admin: true }]))).toEqual([[true, false]]);
});

test("an APP_PIPE's options decide, and a bad item fails the call after the good ones", async () => {
  const useValue = new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true });
  const { client } = await serve({ controllers: [Posts], providers: [{ provide: APP_PIPE, useValue }] });
  const replies: unknown[] = [];
  const call = client.channel('class', [{ title: 'a' }, { title: 'b', admin: true }, { title: 'c' }]);
  const error = await failureOf(call.forEach((reply) => replies.push(reply)));
  expect(error).toMatchObject({ statusCode: 400, message: 'property admin should not exist' });
  expect(replies).toEqual([{ title: 'a' }]);
});

test('global, controller, method and parameter pipes run once on each item, in that order', async () => {
  // prettier-ignore
  @RSocketController()
  @UsePipes(appending('controller'))
  class Words {
    @ChannelPattern('words') @UsePipes(appending('method'))
    words(@Payload(appending('parameter')) words: Inbound<string>) { return words; }
  }
  const { client } = await serve([Words], { configure: (app) => app.useGlobalPipes(appending('global')) });
  expect(await all(client.channel('words', ['a', 'b']))).toEqual([
    'a global controller method parameter',
    'b global controller method parameter',
  ]);
});

test("a pipe that would refuse the stream gets the items, and other parameters' pipes run as usual", async () => {
  const { client } = await serve([Posts]);
  expect(await all(client.channel('add.10', ['1', '2']))).toEqual([11, 12]);
  expect(await failureOf(client.channel('add.10', ['x']))).toMatchObject({ statusCode: 400 });
});

test('@Payload({ schema }) validates each item', async () => {
  const { client } = await serve([Posts], {
    configure: (app) => app.useGlobalPipes(new StandardSchemaValidationPipe()),
  });
  expect(await all(client.channel('schema', POSTS))).toEqual(STRIPPED);
  const error = await failureOf(client.channel('schema', [{ title: 'a' }, { title: 7 }]));
  expect(error).toMatchObject({ statusCode: 400, message: expect.stringMatching(/^title: /) });
});

test('piped items keep their metadata', async () => {
  // prettier-ignore
  @RSocketController()
  class Tagged {
    @ChannelPattern('tagged') tagged(@Payload(ParseIntPipe) items: Inbound<number>) { return items.withMetadata(); }
  }
  const { client } = await serve([Tagged]);
  const replies = await all(client.channel('tagged', [new RSocketRecord('1', { metadata: { tag: 'x' } })]));
  expect(replies).toEqual([{ data: 1, metadata: { tag: 'x' } }]);
});

describe('a pipe that is written for the whole Inbound', () => {
  const operating = { transform: (words: Observable<string>) => words.pipe(map((word) => `${word}!`)) };
  const generating = {
    async *transform(words: Inbound<string>) {
      for await (const word of words) yield `${word}!`;
    },
  };
  const collecting = {
    transform: async (words: Inbound<string>) => of(...(await all(words)).map((word) => `${word}!`)),
  };

  test.each([
    ['adds operators', operating],
    ['is a generator', generating],
    ['reads it first', collecting],
  ])('gets that, behind the global pipes, if it %s', async (_, pipe) => {
    // prettier-ignore
    @RSocketController()
    class Words {
      @ChannelPattern('words') words(@Payload(pipe) words: unknown) { return words; }
    }
    const { client } = await serve([Words], { configure: (app) => app.useGlobalPipes(appending('global')) });
    expect(await all(client.channel('words', ['a', 'b']))).toEqual(['a global!', 'b global!']);
  });

  test.each([
    ['adds operators', operating],
    ['is a generator', generating],
    ['reads it first', collecting],
  ])('does not keep later pipes from the items if it %s', async (_, pipe) => {
    // prettier-ignore
    @RSocketController()
    class Words {
      @ChannelPattern('words') words(@Payload(pipe, appending('later')) words: unknown) { return words; }
    }
    const { client } = await serve([Words]);
    expect(await all(client.channel('words', ['a', 'b']))).toEqual(['a! later', 'b! later']);
  });

  test('does not keep a ValidationPipe from the items if it is global', async () => {
    const watching = { transform: (posts: Observable<unknown>) => posts.pipe(map((post) => post)) };
    const { client } = await serve([Posts], { configure: (app) => app.useGlobalPipes(watching, whitelist()) });
    expect(await all(client.channel('class', POSTS))).toEqual(STRIPPED);
    expect(await failureOf(client.channel('class', [{ title: 7 }]))).toMatchObject({ statusCode: 400 });
  });

  test('can still refuse the call for what it has read, behind a global pipe', async () => {
    const refusing = {
      async transform(words: Inbound<string>) {
        throw new RpcException(`Refused ${await all(words)}`);
      },
    };
    // prettier-ignore
    @RSocketController()
    class Words {
      @ChannelPattern('words') words(@Payload(refusing) _words: unknown) { return 'ran'; }
    }
    const { client } = await serve([Words], { configure: (app) => app.useGlobalPipes(appending('global')) });
    expect((await failureOf(client.channel('words', ['a']))).message).toBe('Refused a global');
  });
});

describe('in a hybrid application', () => {
  async function importPosts(connect: (app: INestApplication, options: object) => void, providers: Provider[] = []) {
    const app = await NestFactory.create(moduleOf({ controllers: [Posts], providers }), { logger: false });
    afterTest(() => app.close());
    const strategy = new ServerRSocket({ url: 'tcp://127.0.0.1:0' });
    connect(app, { strategy });
    await app.init();
    await app.startAllMicroservices();
    return all(clientFor(strategy.urls[0]).channel('class', POSTS));
  }

  test("inheritAppConfig brings the application's pipes to the items", async () => {
    const connect = (app: INestApplication, options: object) =>
      app.connectMicroservice(options, { inheritAppConfig: true });
    expect(await importPosts(connect, [{ provide: APP_PIPE, useValue: whitelist() }])).toEqual(STRIPPED);
    expect(await importPosts((app, options) => connect(app.useGlobalPipes(whitelist()), options))).toEqual(STRIPPED);
  });

  test('without it they stay with HTTP, as for any handler', async () => {
    const posts = await importPosts((app, options) => app.useGlobalPipes(whitelist()).connectMicroservice(options));
    expect(posts).toEqual(await all(POSTS));
  });

  test("deferInitialization lets the microservice's own pipes apply", async () => {
    const posts = await importPosts((app, options) =>
      app.connectMicroservice(options, { deferInitialization: true }).useGlobalPipes(whitelist()),
    );
    expect(posts).toEqual(STRIPPED);
  });
});
