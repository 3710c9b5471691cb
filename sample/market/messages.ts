import { IsInt, IsPositive, IsString, Max, Min } from 'class-validator';

export const OPENING_PRICES: [symbol: string, price: number][] = [
  ['ACME', 182.4],
  ['BOLT', 64.15],
  ['CRUX', 431.9],
];

/** The topic of the prices that callers set. */
export const PUSHES = 'pushes';
export const topicOf = (symbol: string): string => `prices.${symbol}`;

export interface Quote {
  symbol: string;
  price: number;
  /** When the exchange made the quote, in milliseconds since 1970. */
  time: number;
}

/** A quote of a feed. Each symbol's count from 1, so a reader can tell that it has missed none. */
export interface Tick extends Quote {
  sequence: number;
}

export class PriceDto {
  @IsString()
  symbol!: string;

  @Min(0.01)
  @Max(1_000_000)
  price!: number;
}

export class OrderDto {
  @IsString()
  symbol!: string;

  @IsInt()
  @IsPositive()
  @Max(1_000_000)
  quantity!: number;
}

export interface Fill extends Quote {
  quantity: number;
}
