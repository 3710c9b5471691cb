import type { TopicsOptions } from 'nestjs-rsocket';
import { redisStore } from 'nestjs-rsocket/redis';

/** All that differs between one process and several. */
export function topicsOptions({ REDIS_URL: url }: NodeJS.ProcessEnv): TopicsOptions {
  return url ? { store: redisStore({ url }) } : {};
}
