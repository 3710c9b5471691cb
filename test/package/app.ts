// An application as a user writes it. The install check builds it as an ES module and as CommonJS.
import 'reflect-metadata';
import { Controller, Inject, Injectable, Module, NotFoundException, ParseIntPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientsModule, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  ClientRSocket,
  ConnectPattern,
  Inbound,
  Peer,
  RouteParam,
  RSocketController,
  RSocketException,
  RSocketPeer,
  ServerRSocket,
} from 'nestjs-rsocket';
import { lastValueFrom, map, Observable, toArray } from 'rxjs';

@RSocketController('posts')
class PostsController {
  @MessagePattern('byId.{id}')
  find(@RouteParam('id', ParseIntPipe) id: number, @Peer() peer: RSocketPeer) {
    if (id === 0) throw new NotFoundException('No such post');
    return { id, reader: peer.data.name };
  }

  @MessagePattern('all')
  async *all() {
    yield* ['a', 'b'];
  }

  @ChannelPattern('double')
  double(@Payload() numbers: Inbound<number>) {
    return numbers.pipe(map((n) => n * 2));
  }
}

@Controller()
class StockController {
  private total = 0;

  @ConnectPattern()
  login(@Payload() name: string, @Peer() peer: RSocketPeer) {
    peer.data.name = name;
  }

  @EventPattern('add')
  add(n: number) {
    this.total += n;
  }

  @MessagePattern({ cmd: 'total' })
  getTotal() {
    return this.total;
  }
}

@Module({ controllers: [PostsController, StockController] })
export class ServiceModule {}

@Injectable()
class Caller {
  constructor(@Inject('POSTS') readonly client: ClientRSocket) {}
}

export async function serve(url: string) {
  const strategy = new ServerRSocket({ url });
  const service = await NestFactory.createMicroservice(ServiceModule, { strategy, logger: false });
  await service.listen();
  return { service, url: strategy.urls[0] };
}

export async function exercise(listenAt = 'tcp://127.0.0.1:0') {
  const { service, url } = await serve(listenAt);
  const options = { url, dataMimeType: 'application/cbor', setup: { data: 'first' } };
  @Module({
    imports: [ClientsModule.register([{ name: 'POSTS', customClass: ClientRSocket, options }])],
    providers: [Caller],
  })
  class CallerModule {}
  const app = await NestFactory.createApplicationContext(CallerModule, { logger: false });

  const { client } = app.get(Caller);
  const all = (source: Observable<unknown>) => lastValueFrom(source.pipe(toArray()));
  await lastValueFrom(client.emit('add', 5));
  const results = {
    post: await all(client.request('posts.byId.{id}', undefined, { params: { id: 7 } })),
    missing: await all(client.request('posts.byId.0')).catch(
      (error) => error instanceof RSocketException && error.statusCode,
    ),
    stream: await all(client.stream('posts.all')),
    channel: await all(client.channel('posts.double', [1, 2])),
    total: await all(client.send({ cmd: 'total' }, {})),
  };
  await app.close();
  await service.close();
  return results;
}
