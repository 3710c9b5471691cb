// The application's own Jest run, with Jest's defaults: CommonJS, and no experimental flags.
import { expect, test } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { connectInMemory } from 'nestjs-rsocket/testing';
import { lastValueFrom } from 'rxjs';
import { exercise, ServiceModule } from './app';

test('the application serves a call', async () => {
  expect((await exercise()).post).toEqual([{ id: 7, reader: 'first' }]);
});

test('the test kit connects to its module', async () => {
  const module = await Test.createTestingModule({ imports: [ServiceModule] }).compile();
  const { client, close } = await connectInMemory(module, { client: { setup: { data: 'kit' } } });
  expect(await lastValueFrom(client.request('posts.byId.1'))).toEqual({ id: 1, reader: 'kit' });
  await close();
});
