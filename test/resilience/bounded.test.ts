import { describe, expect, test } from '@jest/globals';
import { MessagePattern } from '@nestjs/microservices';
import { RouteOptions, RSocketController } from 'nestjs-rsocket';
import { firstValueFrom, range as numbers } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { serve } from '../support/nest.js';
import { hex, RawPeer } from '../support/raw-peer.js';
import { failureOf, until } from '../support/waiting.js';
import { proxyTo, range, service, watchedClient } from './nest-harness.js';

const limits = { maxBufferedBytes: 256 * 1024 };

describe('a source that never lets the event loop turn', () => {
  test.each(['error', 'latest', 'drop-oldest', 'drop-newest'] as const)(
    'is failed with overflow %s',
    async (overflow) => {
      @RSocketController()
      class Handlers {
        @MessagePattern('endless')
        @RouteOptions({ overflow })
        endless() {
          return numbers(0, 1e9);
        }

        @MessagePattern('ping')
        ping() {
          return 'pong';
        }
      }
      const { client } = await serve([Handlers], { server: { limits } });
      const call = overflow === 'latest' ? client.send('endless', {}) : client.stream('endless');
      expect((await failureOf(call)).message).toContain('limits.maxBufferedBytes');
      expect(await firstValueFrom(client.request('endless'))).toBe(0);
      expect(await firstValueFrom(client.request('ping'))).toBe('pong');
    },
  );

  test("is failed as a channel's source", async () => {
    const client = watchedClient((await service()).url, { limits });
    expect((await failureOf(client.channel('mirror', numbers(0, 1e9)))).message).toContain('limits.maxBufferedBytes');
    expect(await client.ask('name')).toBe('a');
  });
});

describe('what a peer repeats', () => {
  const sumOf = (lines: string[]) => lines.reduce((sum, line) => sum + Number(/^(\d+) more/.exec(line)?.[1] ?? 1), 0);

  test.each([
    ['one unknown route', () => 'nowhere', 2],
    ['many unknown routes', (n: number) => `nowhere.${n.toString(36)}`, 6],
  ])('is logged once and then summed up: events to %s', async (_, routeOf, lines) => {
    const { url, logs, app } = await service();
    const client = watchedClient(url);
    for (const n of range(20_000)) client.emit(routeOf(n), n);
    await client.ask('name');
    await client.close();
    await app.close();
    expect(logs).toHaveLength(lines);
    expect(sumOf(logs)).toBe(20_000);
  });

  test('does not hide a new line of the same kind for good', async () => {
    const { url, logs, server } = await service();
    const client = watchedClient(url);
    for (const n of range(50)) client.emit(`old.${n}`);
    await client.ask('name');
    // Closing logs the sums, as the end of a period does.
    await server.close();
    await new Promise((resolve) => server.listen(resolve));
    const again = watchedClient(server.urls[0]);
    for (const route of [...range(50).map((n) => `old.${50 + n}`), 'new']) again.emit(route);
    await again.ask('name');
    expect(logs.slice(5)).toEqual([expect.stringMatching(/^45 more/), expect.stringContaining('"new"')]);
  });

  test('malformed frames on many connections', async () => {
    const { url, logs, app } = await service();
    for (let n = 0; n < 30; n++) {
      const peer = await RawPeer.setUp(url);
      afterTest(() => peer.destroy());
      await peer.send(hex('000006 00000001 2000')).closed;
    }
    await app.close();
    expect([logs.length, sumOf(logs)]).toEqual([2, 30]);
  });

  test('events for a peer that is lost', async () => {
    const { url, server, logs } = await service();
    const proxy = await proxyTo(url);
    await watchedClient(proxy.url, { reconnect: false }).connect();
    const [peer] = server.peers;
    proxy.blackHole();
    for (const n of range(20_000)) peer.emit('news', n);
    proxy.cut();
    await peer.closed;
    for (const n of range(20_000)) peer.emit('news', n);
    await until(() => logs.length > 0);
    await server.close();
    expect(logs.length).toBeLessThan(5);
  });
});
