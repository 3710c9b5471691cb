export { redisStore, type RedisStoreOptions } from './topics/redis/redis-store.js';
