import { Injectable, NotFoundException, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import { Topics } from 'nestjs-rsocket';
import { defer, merge, retry, type Subscription } from 'rxjs';
import { OPENING_PRICES, type Quote, type Tick, topicOf } from '../messages.js';

/** The current price of each symbol, as this process has last heard it. */
@Injectable()
export class PriceBoard implements OnModuleInit, OnModuleDestroy {
  private readonly quotes = new Map<string, Quote>(
    OPENING_PRICES.map(([symbol, price]) => [symbol, { symbol, price, time: Date.now() }]),
  );
  private subscription: Subscription | undefined;

  constructor(private readonly topics: Topics) {}

  get symbols(): string[] {
    return [...this.quotes.keys()];
  }

  quote(symbol: string): Quote {
    const quote = this.quotes.get(symbol);
    if (!quote) throw new NotFoundException(`There is no symbol ${JSON.stringify(symbol)}.`);
    return quote;
  }

  onModuleInit(): void {
    const feeds = this.symbols.map((symbol) =>
      defer(() => this.topics.subscribe<Tick>(topicOf(symbol), { latest: true })).pipe(retry({ delay: 1000 })),
    );
    this.subscription = merge(...feeds).subscribe(({ data: { symbol, price, time } }) =>
      this.quotes.set(symbol, { symbol, price, time }),
    );
  }

  onModuleDestroy(): void {
    this.subscription?.unsubscribe();
  }
}
