import { Ctx, EventPattern, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import {
  ChannelPattern,
  ConnectPattern,
  type Inbound,
  Metadata,
  PushPattern,
  RouteOptions,
  RSocketContext,
  RSocketController,
  RSocketException,
} from 'nestjs-rsocket';
import { concat, EMPTY, finalize, interval, map, NEVER, of, switchMap, throwError, toArray } from 'rxjs';
import { Events } from '../harness/events.js';

/** The routes that every peer has. */
@RSocketController()
export class RoutesController {
  constructor(private readonly events: Events) {}

  @ConnectPattern('login')
  login(@Payload() name: string) {
    if (name.startsWith('intruder')) throw new RpcException('not welcome');
  }

  @PushPattern('push')
  push(@Metadata('tenant') tenant: string) {
    this.events.report('pushed', tenant);
  }

  @EventPattern('fire')
  fire(@Payload() text: string) {
    this.events.report('fired', text);
  }

  @MessagePattern('echo')
  echo(@Payload() text: string) {
    return text;
  }

  @MessagePattern('size')
  size(@Payload() bytes: Buffer) {
    return String(bytes?.length ?? 0);
  }

  @MessagePattern('empty')
  empty() {
    return EMPTY;
  }

  @MessagePattern('tenant')
  tenant(@Metadata('tenant') tenant: string) {
    return tenant;
  }

  @MessagePattern('fail')
  fail(@Payload() message: string) {
    throw new RpcException(message);
  }

  @MessagePattern('fail.custom')
  failCustom(@Payload() message: string) {
    throw new RSocketException(message, { errorCode: 0x301 });
  }

  @MessagePattern('fail.stream')
  failStream(@Payload() message: string) {
    return throwError(() => new RpcException(message));
  }

  @MessagePattern('count')
  async *count(@Payload() last: string) {
    for (let number = 1; number <= Number(last); number++) yield String(number);
  }

  @MessagePattern('ticks')
  ticks(@Payload() text: string) {
    return interval(5).pipe(
      map(() => text),
      finalize(() => this.events.report('cancelled', text)),
    );
  }

  @ChannelPattern('each')
  @RouteOptions({ as: 'text' })
  async *each(@Payload() items: Inbound<string>) {
    yield* items;
  }

  @ChannelPattern('hold')
  @RouteOptions({ as: 'text' })
  hold(@Payload() items: Inbound<string>, @Ctx() context: RSocketContext) {
    return items.pipe(
      switchMap((item) => {
        context.getSignal().addEventListener('abort', () => this.events.report('cancelled', item));
        return concat(of(item), NEVER);
      }),
    );
  }

  @ChannelPattern('join')
  @RouteOptions({ as: 'text' })
  join(@Payload() items: Inbound<string>) {
    return items.pipe(
      toArray(),
      map((all) => all.join('+')),
    );
  }

  @ChannelPattern('first')
  @RouteOptions({ as: 'text' })
  async first(@Payload() items: Inbound<string>) {
    const reader = items[Symbol.asyncIterator]();
    const { value: first } = await reader.next();
    void this.drain([first!], { [Symbol.asyncIterator]: () => reader });
    return first;
  }

  private async drain(seen: string[], rest: AsyncIterable<string>) {
    try {
      for await (const item of rest) seen.push(item);
      this.events.report('drained', seen.join('+'));
    } catch {
      // The case that waits for the event is the one to fail.
    }
  }
}
