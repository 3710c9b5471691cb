import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import { Inject, Injectable } from '@nestjs/common';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import {
  ChannelPattern,
  ClientRSocket,
  Inbound,
  RouteParam,
  RSocketController,
  type Typed,
  type TypedPatterns,
} from 'nestjs-rsocket';
import { connectInMemory } from 'nestjs-rsocket/testing';
import { map } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { all } from '../support/waiting.js';
import type { Draft, Post, PostsApi } from './posts-contract.js';

const On: TypedPatterns<PostsApi, 'posts'> = { MessagePattern, EventPattern, ChannelPattern };

@RSocketController('posts')
class PostsController {
  readonly journal: string[] = [];

  @On.MessagePattern('byId.{id}')
  find(@RouteParam('id') id: string) {
    return { id: Number(id), title: 'Found' };
  }

  @On.MessagePattern('all')
  async *list() {
    this.journal.push('listed');
    yield { id: 1, title: 'First' };
  }

  @On.EventPattern('viewed')
  viewed(@Payload() post: Post) {
    this.journal.push(`viewed ${post.id}`);
  }

  @On.EventPattern('touch.{id}')
  touch(@RouteParam('id') id: string) {
    this.journal.push(`touched ${id}`);
  }

  @On.ChannelPattern('import')
  import(@Payload() drafts: Inbound<Draft>) {
    return drafts.pipe(map(({ title }) => title.length));
  }
}

@Injectable()
class Gateway {
  constructor(@Inject('POSTS') readonly posts: Typed<ClientRSocket, PostsApi>) {}
}

async function start() {
  const { app, client, close } = await connectInMemory(
    await Test.createTestingModule({ controllers: [PostsController] }).compile(),
  );
  afterTest(close);
  const providers = [Gateway, { provide: 'POSTS', useValue: client }];
  const { posts } = (await Test.createTestingModule({ providers }).compile()).get(Gateway);
  return { posts, journal: app.get(PostsController).journal };
}

test('an injected typed client calls a typed controller', async () => {
  const { posts, journal } = await start();
  posts.emit('posts.touch.{id}', undefined, { params: { id: 3 } });
  expect(await all(posts.request('posts.byId.{id}', undefined, { params: { id: 7 } }))).toEqual([
    { id: 7, title: 'Found' },
  ]);
  expect(await all(posts.stream('posts.all'))).toEqual([{ id: 1, title: 'First' }]);
  expect(await all(posts.channel('posts.import', [{ title: 'ab' }, { title: 'c' }]))).toEqual([2, 1]);
  expect(journal).toEqual(['touched 3', 'listed']);
});

test('without a subscriber, emit is sent and send is not', async () => {
  const { posts, journal } = await start();
  const listing = posts.send('posts.all', {});
  posts.emit('posts.viewed', { id: 5, title: 'Fifth' });
  await all(posts.request('posts.byId.{id}', undefined, { params: { id: 7 } }));
  expect(journal).toEqual(['viewed 5']);
  await all(listing);
  await all(listing);
  expect(journal).toEqual(['viewed 5', 'listed', 'listed']);
});
