// What topics do on every store, on each kind of Redis.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe } from '@jest/globals';
import { redisStore } from 'nestjs-rsocket/redis';
import { RedisServer } from '../../support/redis.js';
import { describeStore } from '../../topics/store-behaviour.js';
import { BUILD_TIMEOUT_MS } from '../harness/build.js';
import { startCluster } from './support.js';
import { installValkey } from './valkey.js';

describe.each([
  ['Redis', () => 'redis-server'],
  ['Valkey', installValkey],
])('on %s', (_, program) => {
  let redis: RedisServer;
  beforeAll(async () => void (redis = await RedisServer.startOf(program())), BUILD_TIMEOUT_MS);
  afterAll(() => redis.close());
  describeStore(() => redisStore({ url: redis.url, prefix: `${randomUUID()}:` }));
});

describe('on a cluster of three', () => {
  let cluster: Awaited<ReturnType<typeof startCluster>>;
  beforeAll(async () => void (cluster = await startCluster(false)));
  afterAll(() => cluster.close());
  describeStore(() => redisStore({ client: cluster.client({ keyPrefix: `${randomUUID()}:` }) }));
});
