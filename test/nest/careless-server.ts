// A server whose handlers leave errors unhandled. It tells its parent its URL, and then each event and line of its log.
import 'reflect-metadata';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { Controller, Module, type NestInterceptor, StreamableFile, UseInterceptors } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, MessagePattern, Payload } from '@nestjs/microservices';
import { ChannelPattern, Inbound, Peer, RSocketContext, RSocketPeer, ServerRSocket } from 'nestjs-rsocket';
import { map, merge, NEVER, type Observable, of, switchMap } from 'rxjs';

const tell = (line: unknown) => void process.send!(String((line as Error)?.stack ?? line));
const passing: NestInterceptor = { intercept: (_, next) => next.handle() };

async function cancellation(context: RSocketContext) {
  tell('started');
  await once(context.getSignal(), 'abort');
}

function open(path: string | URL) {
  return createReadStream(path).on('close', () => tell('released'));
}

function listen(source: Observable<unknown>, callback: () => unknown = () => {}) {
  source.subscribe(callback);
  tell('started');
  return NEVER;
}

function fail(): never {
  throw new Error('Callback failed');
}

const MISSING = new URL('no-such-file', import.meta.url);

// prettier-ignore
@Controller()
class Careless {
  @MessagePattern('ping') ping() { return 'pong'; }

  @MessagePattern('missing') async missing(@Ctx() context: RSocketContext) { await cancellation(context); return open(MISSING); }
  @MessagePattern('existing') async existing(@Ctx() context: RSocketContext) { await cancellation(context); return open(new URL(import.meta.url)); }
  @MessagePattern('intercepted') @UseInterceptors(passing) intercepted(@Ctx() context: RSocketContext) { return this.missing(context); }
  @MessagePattern('file') async file(@Ctx() context: RSocketContext) { return new StreamableFile(await this.existing(context)); }
  @MessagePattern('web') async web(@Ctx() context: RSocketContext) {
    await cancellation(context);
    return new ReadableStream({ cancel() { tell('released'); fail(); } });
  }
  @MessagePattern('generator') async generator(@Ctx() context: RSocketContext) {
    await cancellation(context);
    return (async function* () { try { yield 1; } finally { tell('released'); fail(); } })();
  }

  @ChannelPattern('input') input(@Payload() input: Inbound<unknown>) { return listen(input); }
  @ChannelPattern('input.piped') piped(@Payload() input: Inbound<unknown>) { return listen(input.pipe(map(String))); }
  @ChannelPattern('input.merged') merged(@Payload() input: Inbound<unknown>) { return listen(merge(input, NEVER)); }
  @ChannelPattern('peer') peer(@Peer() peer: RSocketPeer) { return listen(peer.stream('quiet')); }
  @ChannelPattern('peer.piped') peerPiped(@Peer() peer: RSocketPeer) { return listen(peer.stream('quiet').pipe(map(String))); }
  @ChannelPattern('peer.switched') switched(@Peer() peer: RSocketPeer) { return listen(of(1).pipe(switchMap(() => peer.stream('quiet')))); }

  @ChannelPattern('throws') throws(@Payload() input: Inbound<unknown>) { return listen(input, fail); }
  @ChannelPattern('rejects') rejects(@Payload() input: Inbound<unknown>) { return listen(input, async () => fail()); }
}

@Module({ controllers: [Careless] })
class AppModule {}

const log = (...parts: unknown[]) => tell(`log: ${parts.map((part) => (part as Error)?.stack ?? part).join(' ')}`);

// Each test gets a server of its own, since one logs only once what repeats.
process.on('message', async () => {
  const strategy = new ServerRSocket({ url: 'tcp://127.0.0.1:0' });
  const logger = { log() {}, warn: log, error: log };
  await (await NestFactory.createMicroservice(AppModule, { strategy, logger })).listen();
  tell(strategy.urls[0]);
});
process.on('disconnect', () => process.exit());
tell('ready');
