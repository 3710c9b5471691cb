import { Injectable, NotFoundException } from '@nestjs/common';
import type { Quote } from '../messages.js';

const OPENING_PRICES = { ACME: 182.4, BOLT: 64.15, CRUX: 431.9 };
/** The most that a price moves in one second, as a share of itself. */
const VOLATILITY = 0.004;

/** Made-up prices of made-up companies: each is a random walk. */
@Injectable()
export class Simulator {
  isOpen = true;
  private readonly quotes = new Map<string, Quote>(
    Object.entries(OPENING_PRICES).map(([symbol, price]) => [symbol, { symbol, price, time: Date.now() }]),
  );

  get symbols(): string[] {
    return [...this.quotes.keys()];
  }

  quote(symbol: string): Quote {
    const { price, time } = this.last(symbol);
    const seconds = Math.max(0, Date.now() - time) / 1000;
    return this.set(symbol, price * Math.exp((2 * Math.random() - 1) * VOLATILITY * Math.sqrt(seconds)));
  }

  set(symbol: string, price: number): Quote {
    const quote = { ...this.last(symbol), price: Math.max(0.01, Math.round(price * 100) / 100), time: Date.now() };
    this.quotes.set(symbol, quote);
    return quote;
  }

  private last(symbol: string): Quote {
    const quote = this.quotes.get(symbol);
    if (!quote) throw new NotFoundException(`There is no symbol ${JSON.stringify(symbol)}.`);
    return quote;
  }
}
