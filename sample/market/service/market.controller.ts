import { setTimeout as sleep } from 'node:timers/promises';
import { Logger, ValidationPipe } from '@nestjs/common';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { ChannelPattern, EachItemPipe, type Inbound, RouteParam, RSocketController } from 'nestjs-rsocket';
import { type Fill, OrderDto, PriceDto, type Quote, type Tick } from '../messages.js';
import { Simulator } from './simulator.js';

const TICK_MS = 25;

@RSocketController('market')
export class MarketController {
  private readonly logger = new Logger(MarketController.name);

  constructor(private readonly simulator: Simulator) {}

  @MessagePattern('symbols')
  symbols(): string[] {
    return this.simulator.symbols;
  }

  /** Request-response. */
  @MessagePattern('price.{symbol}')
  price(@RouteParam('symbol') symbol: string): Quote {
    return this.simulator.quote(symbol);
  }

  /** Fire-and-forget. */
  @EventPattern('push')
  push(@Payload(ValidationPipe) { symbol, price }: PriceDto): void {
    this.simulator.set(symbol, price);
  }

  /** Request-stream. The generator waits at `yield` until the reader asks for more, and a cancel runs `finally`. */
  @MessagePattern('feed.{symbol}')
  async *feed(@RouteParam('symbol') symbol: string): AsyncGenerator<Tick> {
    let sequence = 0;
    try {
      while (this.simulator.isOpen) {
        yield { ...this.simulator.quote(symbol), sequence: ++sequence };
        await sleep(TICK_MS);
      }
    } finally {
      const wasCancelled = sequence > 0 && this.simulator.isOpen;
      if (wasCancelled) this.logger.log(`The ${symbol} feed was cancelled after ${sequence} quotes.`);
    }
  }

  /** Request-channel: a fill for each order. */
  @ChannelPattern('orders')
  async *orders(@Payload(new EachItemPipe(OrderDto)) orders: Inbound<OrderDto>): AsyncGenerator<Fill> {
    for await (const { symbol, quantity } of orders) yield { ...this.simulator.quote(symbol), quantity };
  }
}
