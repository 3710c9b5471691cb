import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { Controller, type ExecutionContext, UseGuards } from '@nestjs/common';
import { Ctx, EventPattern, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import { ChannelPattern, ConnectPattern, Inbound, Peer, PushPattern, RouteOptions } from 'nestjs-rsocket';
import { RSocketContext, RSocketPeer } from 'nestjs-rsocket';
import { catchError, defer, endWith, finalize, last, map, of, Subject } from 'rxjs';
import { coreClient, coreServer, ECHO, textOf } from '../support/core.js';
import { clientFor, serve } from '../support/nest.js';
import { all, deferred, until } from '../support/waiting.js';

const storage = new AsyncLocalStorage<string>();
const who = () => storage.getStore() ?? 'nobody';
const as = <T>(user: string, task: () => T) => storage.run(user, task);
const by = (user: string) => ({ metadata: { user } });

const entering = {
  canActivate(context: ExecutionContext) {
    const { user } = context.switchToRpc().getContext<RSocketContext>().getMetadata();
    if (user) storage.enterWith(user as string);
    return true;
  },
};

async function start() {
  const seen: string[] = [];
  const note = (what: string) => void seen.push(`${what}: ${who()}`);
  const news = new Subject<string>();
  const gate = deferred();
  // prettier-ignore
  @Controller()
  @UseGuards(entering)
  class Rooms {
    @ConnectPattern() login() { storage.enterWith('login'); }
    @PushPattern() push() { note('push'); }
    @EventPattern('event') event(_: unknown) { note('event'); }
    @MessagePattern('who') who() { return who(); }
    @MessagePattern('fails') fails() { throw new RpcException('No'); }
    @MessagePattern('queued') @RouteOptions({ concurrency: 1 }) async queued() { await gate.promise; return who(); }
    @MessagePattern('endless') async *endless() { try { for (;;) yield who(); } finally { note('finally'); } }
    @MessagePattern('news') news(@Ctx() context: RSocketContext) {
      context.getSignal().addEventListener('abort', () => note('abort'));
      return news.pipe(finalize(() => note('finalize')));
    }
    @MessagePattern('publish') publish() { news.next('news'); }
    @MessagePattern('callBack') callBack(@Peer() peer: RSocketPeer) {
      return peer.request('who').pipe(map((theirs) => [who(), theirs]));
    }
    @ChannelPattern('echo') echo(@Payload() items: Inbound<string>) { return items; }
    @ChannelPattern('each') each(@Payload() items: Inbound<string>) { return items.pipe(map(who)); }
  }
  return { Rooms, seen, note, news, gate, ...(await as('starter', () => serve([Rooms]))) };
}

describe('on a server', () => {
  test('a call sees nothing of an earlier call, of the connect handler or of the start-up', async () => {
    const { client, seen } = await start();
    expect(await all(client.request('who', 0, by('alice')))).toEqual(['alice']);
    expect(await all(client.request('who'))).toEqual(['nobody']);
    const together = [client.request('who', 0, by('bob')), client.request('who')];
    expect(await Promise.all(together.map(all))).toEqual([['bob'], ['nobody']]);
    client.emit('event', 0);
    client.pushMetadata({ locale: 'en' });
    await until(() => seen.length === 2);
    expect(seen.sort()).toEqual(['event: nobody', 'push: nobody']);
  });

  test('a call that waited for its turn sees nothing of the one before it', async () => {
    const { client, gate } = await start();
    const calls = [client.request('queued', 0, by('alice')), client.request('queued')].map(all);
    await all(client.request('who'));
    gate.resolve();
    expect(await Promise.all(calls)).toEqual([['alice'], ['nobody']]);
  });

  test("a generator and its finally block keep their call's context while others come and go", async () => {
    const { client, seen } = await start();
    const users: unknown[] = [];
    for await (const user of client.stream('endless', 0, { ...by('alice'), prefetch: 1 })) {
      await all(client.request('who', 0, by('bob')));
      if (users.push(user) === 4) break;
    }
    await until(() => seen.length > 0);
    expect([users, seen]).toEqual([Array(4).fill('alice'), ['finally: alice']]);
  });

  test("operators on a channel's input keep it too", async () => {
    const { client } = await start();
    async function* source() {
      for (let round = 0; round < 3; round++) yield await all(client.request('who', 0, by('bob')));
    }
    expect(await all(client.channel('each', source(), by('alice')))).toEqual(Array(3).fill('alice'));
  });

  test("cleanup and abort listeners never run in another call's context", async () => {
    const { client, seen, news } = await start();
    const subscription = client.stream('news', 0, by('alice')).subscribe();
    await until(() => news.observed);
    await all(client.request('who', 0, by('bob')));
    subscription.unsubscribe();
    await until(() => seen.length === 2);
    expect(seen.sort()).toEqual([expect.stringMatching(/^abort: (alice|nobody)$/), 'finalize: alice']);
  });

  test("an interceptor sees a shared Subject's item in its own call's context, not the publisher's", async () => {
    const { Rooms, news } = await start();
    const { client } = await serve([Rooms], {
      configure: (app) => app.useGlobalInterceptors({ intercept: (_, next) => next.handle().pipe(map(who)) }),
    });
    const heard = all(client.request('news', 0, by('alice')));
    await until(() => news.observed);
    await all(client.request('publish', 0, by('bob')));
    expect(await heard).toEqual(['alice']);
  });

  test('listeners run in none', async () => {
    const { client, server, seen, note } = await start();
    server.on('connect', () => note('connect'));
    server.on('disconnect', () => note('disconnect'));
    await all(client.request('who', 0, by('alice')));
    await client.close();
    await until(() => seen.length === 2);
    expect(seen).toEqual(['connect: nobody', 'disconnect: nobody']);
  });
});

describe('on a client whose connection Alice opened', () => {
  const slowly = {
    serializer: { serialize: async (packet: unknown) => packet },
    deserializer: { deserialize: async (packet: never) => packet },
  };

  test.each([
    ['no hooks', {}],
    ['async packet hooks', slowly],
  ])("Bob's operators run in his context, with %s", async (_, options) => {
    const client = clientFor((await start()).url, options);
    const calls = [
      () => client.request('who'),
      () => client.stream('who'),
      () => client.send('who', 0),
      () => client.request('fails').pipe(catchError(() => of(0))),
      () => client.emit('event', 0).pipe(endWith(0), last()),
    ];
    const callAs = (user: string) => as(user, () => Promise.all(calls.map((call) => all(call().pipe(map(who))))));
    for (let round = 0; round < 2; round++) {
      const [alice, bob] = await Promise.all([callAs('alice'), callAs('bob')]);
      expect([alice.flat(), bob.flat()]).toEqual([Array(5).fill('alice'), Array(5).fill('bob')]);
    }
  });

  test("Bob's channel source runs in his context", async () => {
    const { client } = await start();
    await as('alice', () => client.connect());
    function* generator() {
      for (let round = 0; round < 20; round++) yield who();
    }
    expect(await as('bob', () => all(client.channel('echo', generator())))).toEqual(Array(20).fill('bob'));
    expect(
      await as('bob', () =>
        all(
          client.channel(
            'echo',
            defer(() => of(who())),
          ),
        ),
      ),
    ).toEqual(['bob']);
  });

  test('Bob hears of a lost connection in his context, although Carol closed it', async () => {
    const { url, news } = await start();
    const client = clientFor(url, { gracePeriodMs: 0 });
    await as('alice', () => client.connect());
    const heard = as('bob', () => all(client.stream('news').pipe(catchError(() => of(who())))));
    await until(() => news.observed);
    await as('carol', () => client.close());
    expect(await heard).toEqual(['bob']);
  });

  test("a handler for the server's calls runs in none", async () => {
    const client = clientFor((await start()).url, { handlers: { who } });
    expect(await as('alice', () => all(client.request('callBack', 0, by('bob'))))).toEqual([['bob', 'nobody']]);
  });

  test('setup, headers, listeners and status run in none', async () => {
    const { Rooms, seen, note } = await start();
    const { url } = await serve([Rooms], { server: { url: 'ws://127.0.0.1:0' } });
    const client = clientFor(url, { setup: () => (note('setup'), {}), headers: () => (note('headers'), {}) });
    for (const event of ['connect', 'disconnect', 'close'] as const) client.on(event, () => note(event));
    client.status.subscribe(() => note('status'));
    await as('alice', () => all(client.request('who')));
    await as('alice', () => client.close());
    const names = ['close', 'connect', 'disconnect', 'headers', 'setup', 'status'];
    expect([...new Set(seen)].sort()).toEqual(names.map((name) => `${name}: nobody`));
  });
});

describe('in /core', () => {
  test('a responder sees nothing of an earlier request', async () => {
    const { url } = await coreServer({
      requestResponse(request) {
        const before = who();
        storage.enterWith(textOf(request)!);
        return { data: before };
      },
    });
    const client = await coreClient(url);
    const ask = async (data: string) => textOf(await client.requestResponse({ data }));
    expect([await ask('alice'), ...(await Promise.all([ask('bob'), ask('carol')]))]).toEqual(Array(3).fill('nobody'));
  });

  test("a stream's observer and source run in the context of whoever opened that stream", async () => {
    const { url } = await coreServer(ECHO);
    const client = await as('alice', () => coreClient(url));
    const heard: string[] = [];
    const end = deferred<string>();
    function* source() {
      for (let round = 0; round < 2; round++) yield { data: who() };
    }
    as('bob', () =>
      client
        .requestChannel({ data: 'first' }, 10, {
          onNext: (item) => heard.push(`${textOf(item)} to ${who()}`),
          onComplete: () => end.resolve(who()),
        })
        .send(source()),
    );
    expect([await end.promise, heard]).toEqual(['bob', ['first to bob', 'bob to bob', 'bob to bob']]);
  });
});
