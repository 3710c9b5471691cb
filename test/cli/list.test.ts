import { expect, test } from '@jest/globals';
import { EventPattern, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import { Auth, ChannelPattern, ConnectPattern, type Credentials, RSocketController } from 'nestjs-rsocket';
import { z } from 'zod';
import { cli } from '../support/cli.js';
import { serve } from '../support/nest.js';
import { failureOf } from '../support/waiting.js';

@RSocketController('posts')
class Posts {
  @MessagePattern('byId.{id:\\d+}')
  find() {}

  @MessagePattern('create')
  create(@Payload({ schema: z.object({ title: z.string() }) }) _post: unknown) {}

  @EventPattern('viewed')
  viewed(@Payload({ schema: z.date() }) _at: unknown) {}

  @ChannelPattern('import')
  import() {}

  @MessagePattern({ cmd: 'sum' })
  sum() {}
}

@RSocketController()
class Login {
  @ConnectPattern()
  login(@Auth() auth?: Credentials) {
    if (auth?.type !== 'bearer' || auth.token !== 'letmein') throw new RpcException('Who are you?');
  }
}

@RSocketController()
class Everything {
  @MessagePattern('**')
  any() {
    return { routes: ['not a list of ours'] };
  }
}

const CALLS = ['request-response', 'request-stream', 'fire-and-forget'];
const server = { reflection: true };

test('list --json gives each route, its interactions, its variables and the schema of its payload', async () => {
  const { url } = await serve([Posts], { server });
  expect(JSON.parse((await cli(['list', url, '--json'])).out)).toEqual([
    { route: 'posts.byId.{id:\\d+}', interactions: CALLS, variables: ['id'] },
    {
      route: 'posts.create',
      interactions: CALLS,
      variables: [],
      schema: expect.objectContaining({ required: ['title'] }),
    },
    { route: 'posts.import', interactions: ['request-channel'], variables: [] },
    { route: 'posts.viewed', interactions: ['fire-and-forget'], variables: [] },
    { route: '{"cmd":"sum"}', interactions: CALLS, variables: [] },
  ]);
  expect((await cli(['list', url])).out).toMatch(
    /^posts\.byId.*request-response.*\n {2}variables: id\nposts\.create .*\n {2}payload: \{/,
  );
});

test('the list is behind the connect handler', async () => {
  const { url } = await serve([Posts, Login], { server });
  expect(await cli(['list', url])).toMatchObject({ code: 4, out: '' });
  expect(await cli(['list', url, '--setupAuthBearer', 'letmein'])).toMatchObject({
    code: 0,
    out: expect.stringContaining('posts.create'),
  });
});

test.each([[Posts], [Everything]])('without reflection, list says how to turn it on (%p)', async (controller) => {
  const { url } = await serve([controller]);
  expect(await cli(['list', url])).toMatchObject({
    code: 1,
    out: '',
    err: expect.stringContaining('reflection: true'),
  });
});

test.each([
  ['posts.craete', ' Did you mean "posts.create"?'],
  ['post.byID.7', ' Did you mean "posts.byId.{id:\\\\d+}"?'],
  ['orders.cancel', ''],
])('the error for %s suggests the nearest route, but only with reflection', async (route, hint) => {
  const messageOf = async (options: object) =>
    (await failureOf((await serve([Posts], { server: options })).client.request(route))).message;
  const plain = `No handler matches the route "${route}".`;
  expect([await messageOf(server), await messageOf({})]).toEqual([plain + hint, plain]);
});
