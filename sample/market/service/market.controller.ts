import { ValidationPipe } from '@nestjs/common';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ChannelPattern,
  Cursor,
  EachItemPipe,
  type Inbound,
  RouteParam,
  RSocketController,
  type RSocketRecord,
  Topics,
} from 'nestjs-rsocket';
import { type Fill, OrderDto, PriceDto, PUSHES, type Quote, type Tick, topicOf } from '../messages.js';
import { PriceBoard } from './price-board.js';

@RSocketController('market')
export class MarketController {
  constructor(
    private readonly board: PriceBoard,
    private readonly topics: Topics,
  ) {}

  @MessagePattern('symbols')
  symbols(): string[] {
    return this.board.symbols;
  }

  /** Request-response. */
  @MessagePattern('price.{symbol}')
  price(@RouteParam('symbol') symbol: string): Quote {
    return this.board.quote(symbol);
  }

  /** Fire-and-forget. */
  @EventPattern('push')
  async push(@Payload(ValidationPipe) { symbol, price }: PriceDto): Promise<void> {
    await this.topics.publish(PUSHES, { ...this.board.quote(symbol), price });
  }

  /** Request-stream. Each reader follows the topic at its own pace, and goes on from its cursor on any server. */
  @MessagePattern('feed.{symbol}')
  feed(@RouteParam('symbol') symbol: string, @Cursor() after?: string): AsyncIterable<RSocketRecord<Tick>> {
    return this.topics.subscribe(topicOf(this.board.quote(symbol).symbol), { after });
  }

  /** Request-channel: a fill for each order. */
  @ChannelPattern('orders')
  async *orders(@Payload(new EachItemPipe(OrderDto)) orders: Inbound<OrderDto>): AsyncGenerator<Fill> {
    for await (const { symbol, quantity } of orders) yield { ...this.board.quote(symbol), quantity };
  }
}
