import { describe, expect, test } from '@jest/globals';
import { ErrorCode } from 'nestjs-rsocket';
import { from, lastValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { frame, RawPeer, routed } from '../support/raw-peer.js';
import { all, failureOf, until } from '../support/waiting.js';
import { plainServer, proxyTo, range, service, watchedClient } from './nest-harness.js';

const patiently = { gracePeriodMs: 600_000 };

describe('a server that closes', () => {
  test('stops accepting, lets a call and an event finish, and does not wait for an idle client', async () => {
    const server = await service(patiently);
    const [busy, idle] = range(2).map(() => watchedClient(server.url, { reconnect: false }));
    await idle.connect();
    const reply = busy.ask('hold');
    busy.emit('heldEvent', 1);
    await until(() => server.held === 2);
    let isClosed = false;
    const closed = server.app.close().then(() => (isClosed = true));
    await until(() => idle.count('disconnect') === 1);
    expect((await failureOf(busy.request('name'))).message).toContain('ECONNREFUSED');
    expect(isClosed).toBe(false);
    server.release();
    await closed;
    expect([await reply, server.events, server.aborted]).toEqual(['a', [1], 0]);
    expect([server.logs, busy.logs]).toEqual([[], []]);
  });

  test('ends what outlasts the grace period with an error, and stops its handlers', async () => {
    const server = await service({ gracePeriodMs: 50 });
    const client = watchedClient(server.url);
    const endless = client.stream('count', {})[Symbol.asyncIterator]();
    await endless.next();
    const held = failureOf(client.request('hold'));
    client.emit('heldEvent', 1);
    await until(() => server.held === 2);
    await server.app.close();
    const late = { errorCode: ErrorCode.CANCELED, message: expect.stringContaining('gracePeriodMs (50)') };
    expect(await held).toMatchObject(late);
    expect(await failureOf(all(from({ [Symbol.asyncIterator]: () => endless })))).toMatchObject(late);
    expect([server.stopped, server.aborted]).toEqual([1, 2]);
    expect(server.logs).toEqual([expect.stringContaining('handlers outlasted gracePeriodMs (50)')]);
  });

  test("rejects another library's new calls, and sends CONNECTION_CLOSE after the last reply", async () => {
    const server = await service(patiently);
    const peer = await RawPeer.setUp(server.url);
    afterTest(() => peer.destroy());
    await peer.send(frame('REQUEST_RESPONSE', 1, { metadata: routed('hold') })).settle();
    const closed = server.app.close();
    await until(() => [...server.server.peers][0].availability === 0);
    peer.send(frame('REQUEST_RESPONSE', 3, { metadata: routed('name') }));
    expect(await peer.next()).toMatchObject({ streamId: 3, code: ErrorCode.REJECTED });
    server.release();
    expect(await peer.rest()).toMatchObject([
      { streamId: 1, text: 'a' },
      { streamId: 0, code: ErrorCode.CONNECTION_CLOSE },
    ]);
    await closed;
  });

  test('runs the events that a slow link still holds, however long they take to arrive', async () => {
    const server = await service(patiently);
    const proxy = await proxyTo(server.url);
    const client = watchedClient(proxy.url);
    await client.connect();
    proxy.bytesPerSecond = 100_000;
    await Promise.all(range(150).map((n) => lastValueFrom(client.emit('event', `${n}`.padEnd(1000)))));
    const closed = server.app.close();
    await until(() => client.count('disconnect') === 1);
    expect(server.events.map(Number)).toEqual(range(150));
    await closed;
    expect(client.logs).toEqual([]);
  });

  test('keeps the earliest of two deadlines', async () => {
    const server = await service({ gracePeriodMs: 20 });
    const held = failureOf(watchedClient(server.url).request('hold'));
    await until(() => server.held === 1);
    void [...server.server.peers][0].close(600_000);
    await server.app.close();
    expect((await held).message).toContain('gracePeriodMs (20)');
  });

  test('hands a call that crossed its CONNECTION_CLOSE to its successor', async () => {
    const server = await service(patiently);
    const proxy = await proxyTo(server.url);
    const client = watchedClient(proxy.url);
    await client.connect();
    proxy.target = (await service({ name: 'b' })).url;
    proxy.bytesPerSecond = 50_000;
    const reply = client.ask('name', 'x'.repeat(2000));
    await server.server.close();
    expect(await reply).toBe('b');
  });
});

describe('a client that closes', () => {
  test.each([false, true])('delivers events that were emitted before it had connected (resume %s)', async (resume) => {
    const server = await service({ resume });
    const client = watchedClient(server.url, { ...patiently, resume });
    for (const n of range(3000)) client.emit('event', `${n}`.padEnd(200));
    await client.close();
    expect(server.events.map(Number)).toEqual(range(3000));
    expect(client.logs).toEqual([]);
  });

  test("waits until another library's server has read its events", async () => {
    let events = 0;
    const proxy = await proxyTo((await plainServer('a', {}, { fireAndForget: () => events++ })).url);
    const client = watchedClient(proxy.url, patiently);
    await client.connect();
    proxy.bytesPerSecond = 100_000;
    for (const n of range(130)) client.emit('event', `${n}`.padEnd(1000));
    await client.close();
    expect([events, client.logs]).toEqual([130, []]);
  });

  test('lets a running call and a stream finish', async () => {
    const server = await service();
    const client = watchedClient(server.url, patiently);
    const results = Promise.all([client.ask('hold'), all(client.stream('oneThenHold'))]);
    await until(() => server.held === 2);
    const closed = client.close();
    await until(() => [...server.server.peers][0].availability === 0);
    server.release();
    expect(await results).toEqual(['a', ['first', 'a']]);
    await closed;
    expect(client.events).toEqual(['connect', 'disconnect', 'close']);
  });

  test('has logged the events that it could not send by the time that close() resolves', async () => {
    const proxy = await proxyTo((await service()).url);
    proxy.refuses = true;
    const client = watchedClient(proxy.url);
    await failureOf(client.connect());
    client.emit('event', 1);
    await client.close();
    expect(client.logs).toEqual([expect.stringContaining('Could not send to "event"')]);
  });

  test('finishes an upload whose replies have completed', async () => {
    const server = await service();
    const client = watchedClient(server.url, patiently);
    await all(client.channel('upload', from(range(500))));
    const closed = client.close();
    server.release();
    await closed;
    await until(() => server.uploads.length === 500);
    expect([server.uploads, client.logs]).toEqual([range(500), []]);
  });

  test('logs such an upload if it is cut off', async () => {
    const client = watchedClient((await service()).url);
    await all(client.channel('upload', from(range(500))));
    await client.close();
    expect(client.logs).toEqual([expect.stringMatching(/"upload" was cut off.*gracePeriodMs/)]);
  });
});
