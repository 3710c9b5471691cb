import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { ErrorCode } from 'nestjs-rsocket';
import { firstValueFrom } from 'rxjs';
import { clientFor } from '../support/nest.js';
import { all, failureOf, until } from '../support/waiting.js';
import { PEERS } from './harness/peers.js';
import { BUILD_TIMEOUT_MS, SPRING_IDS, SpringApp } from './harness/spring.js';

for (const id of SPRING_IDS) {
  describe(`Spring for GraphQL on ${PEERS[id].title}`, () => {
    let spring: SpringApp;
    let urls: string[];

    beforeAll(async () => {
      spring = await SpringApp.start(id);
      urls = [await spring.listen('tcp', { graphql: true }), await spring.listen('tcp', { graphql: true })];
    }, BUILD_TIMEOUT_MS);
    afterAll(() => spring?.stop());

    test('a query is a request', async () => {
      const query = 'query($name: String!) { greeting(name: $name) }';
      const replies = clientFor(urls[0]).request('graphql', { query, variables: { name: 'Zoë' } });
      expect(await all(replies)).toEqual([{ data: { greeting: 'hello Zoë' } }]);
    });

    test("a query's errors are in its reply", async () => {
      const replies = clientFor(urls[0]).request('graphql', { query: '{ unknown }' });
      expect(await all(replies)).toMatchObject([{ errors: [{ message: expect.stringContaining('unknown') }] }]);
    });

    test('a subscription is a stream', async () => {
      const replies = clientFor(urls[0]).stream('graphql', { query: 'subscription { count(last: 3) }' });
      expect(await all(replies)).toEqual([1, 2, 3].map((count) => ({ data: { count } })));
    });

    test('a subscription that is not valid is REJECTED with its errors', async () => {
      const error = await failureOf(clientFor(urls[0]).stream('graphql', { query: 'subscription { unknown }' }));
      expect(error.errorCode).toBe(ErrorCode.REJECTED);
      expect(JSON.parse(error.message)).toMatchObject([{ message: expect.stringContaining('unknown') }]);
    });

    test('a @SubscriptionMapping that throws is an APPLICATION_ERROR', async () => {
      const error = await failureOf(clientFor(urls[0]).stream('graphql', { query: 'subscription { broken }' }));
      expect(error.errorCode).toBe(ErrorCode.APPLICATION_ERROR);
    });

    test('a subscription that fails to start is REJECTED, and runs on one of two servers only', async () => {
      const client = clientFor(urls);
      // A server that is not connected yet could not be given the call again.
      await until(
        async () => new Set(await Promise.all(urls.map(() => firstValueFrom(client.request('server'))))).size === 2,
      );

      const error = await failureOf(client.stream('graphql', { query: 'subscription { refused }' }));
      expect(error.errorCode).toBe(ErrorCode.REJECTED);
      expect(JSON.parse(error.message)).toMatchObject([{ path: ['refused'] }]);
      const runs = await Promise.all(urls.map((url) => firstValueFrom(clientFor(url).request('refusals'))));
      expect(runs.sort()).toEqual([0, 1]);
    });
  });
}
