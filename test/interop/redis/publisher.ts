// Publishes one item with the options of ioredis that it is given, and must then exit by itself.
import 'reflect-metadata';
import { Redis } from 'ioredis';
import { Topics } from 'nestjs-rsocket';
import { redisStore } from 'nestjs-rsocket/redis';

const topics = new Topics({ store: redisStore({ client: new Redis(JSON.parse(process.argv[2])) }) });
await topics.publish('a', 'done');
await topics.close();
