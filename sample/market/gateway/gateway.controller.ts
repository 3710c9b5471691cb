import {
  BadRequestException,
  Body,
  Controller,
  Get,
  HttpCode,
  HttpStatus,
  Inject,
  type MessageEvent,
  Param,
  Post,
  Sse,
  ValidationPipe,
} from '@nestjs/common';
import { ClientRSocket } from 'nestjs-rsocket';
import { lastValueFrom, map, type Observable, toArray } from 'rxjs';
import { type Fill, PriceDto, type Quote, type Tick } from '../messages.js';

export const MARKET = Symbol('MARKET');
export const WEBSOCKET_URLS = Symbol('WEBSOCKET_URLS');

@Controller()
export class GatewayController {
  constructor(
    @Inject(MARKET) private readonly market: ClientRSocket,
    @Inject(WEBSOCKET_URLS) private readonly webSocketUrls: string[],
  ) {}

  @Get('prices/:symbol')
  price(@Param('symbol') symbol: string): Observable<Quote> {
    return this.market.request<Quote>('market.price.{symbol}', undefined, { params: { symbol } });
  }

  /** Fire-and-forget has no answer, so the body is checked here too. */
  @Post('prices')
  @HttpCode(HttpStatus.ACCEPTED)
  push(@Body(ValidationPipe) price: PriceDto): Observable<void> {
    return this.market.emit('market.push', price);
  }

  /** Nest unsubscribes when the HTTP client leaves, which cancels the stream. Errors before the first event get a status. */
  @Sse('prices/:symbol/feed')
  async feed(@Param('symbol') symbol: string): Promise<Observable<MessageEvent>> {
    await lastValueFrom(this.price(symbol));
    return this.market
      .stream<Tick>('market.feed.{symbol}', undefined, { params: { symbol }, resubscribe: true })
      .pipe(map((tick) => ({ data: tick })));
  }

  @Post('orders')
  orders(@Body() orders: unknown): Observable<Fill[]> {
    if (!Array.isArray(orders)) throw new BadRequestException('The body must be a JSON array of orders.');
    return this.market.channel<Fill>('market.orders', orders).pipe(toArray());
  }

  /** The page talks to the service itself, not through this gateway. */
  @Get('config')
  config(): { webSocketUrls: string[] } {
    return { webSocketUrls: this.webSocketUrls };
  }
}
