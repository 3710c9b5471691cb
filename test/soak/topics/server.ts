// One server of the topics soak: `server.ts URL REDIS_URL HISTORY_ITEMS`.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { Cursor, RouteParam, RSocketController, ServerRSocket, Topics, TopicsModule } from 'nestjs-rsocket';
import { redisStore } from 'nestjs-rsocket/redis';

const [url, redisUrl, items] = process.argv.slice(2);

@RSocketController()
class Feeds {
  constructor(private readonly topics: Topics) {}

  @MessagePattern('feed.{name}')
  feed(@RouteParam('name') name: string, @Cursor() after?: string) {
    return this.topics.subscribe(name, { after });
  }
}

const history = { items: Number(items), ms: 900_000 };
@Module({ imports: [TopicsModule.register({ store: redisStore({ url: redisUrl }), history })], controllers: [Feeds] })
class App {}

const strategy = new ServerRSocket({ url, gracePeriodMs: 60_000 });
const app = await NestFactory.createMicroservice(App, { strategy, logger: ['error'] });
app.enableShutdownHooks();
await app.listen();
process.on('disconnect', () => process.exit()).send!('listening');
