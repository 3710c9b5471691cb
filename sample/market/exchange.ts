import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import type { Topics } from 'nestjs-rsocket';
import { OPENING_PRICES, type PriceDto, PUSHES, type Tick, topicOf } from './messages.js';

const TICK_MS = 25;
/** The most that a price moves in one tick, as a share of itself. */
const VOLATILITY = 0.0006;

/** Publishes made-up prices of made-up companies: each is a random walk. It needs no server of its own. */
export class Exchange {
  private readonly logger = new Logger(Exchange.name);
  private readonly prices = new Map(OPENING_PRICES);
  private readonly closing = new AbortController();

  constructor(private readonly topics: Topics) {
    for (const symbol of this.prices.keys()) void this.publishTicks(symbol);
    void this.followPushes();
  }

  close(): void {
    this.closing.abort();
  }

  private async publishTicks(symbol: string): Promise<void> {
    for (let sequence = 1; !this.closing.signal.aborted; await sleep(TICK_MS)) {
      const price = Math.max(0.01, this.prices.get(symbol)! * Math.exp((2 * Math.random() - 1) * VOLATILITY));
      const tick: Tick = { symbol, price: Math.round(price * 100) / 100, time: Date.now(), sequence };
      this.prices.set(symbol, price);
      await this.topics.publish(topicOf(symbol), tick).then(
        () => sequence++,
        (error: Error) => this.logger.warn(error.message),
      );
    }
  }

  private async followPushes(): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      try {
        for await (const { data } of this.topics.subscribe<PriceDto>(PUSHES, { signal }))
          this.prices.set(data.symbol, data.price);
      } catch (error) {
        if (!signal.aborted) await sleep(1000, this.logger.warn((error as Error).message));
      }
    }
  }
}
