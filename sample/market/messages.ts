import { IsInt, IsPositive, IsString, Max, Min } from 'class-validator';

export interface Quote {
  symbol: string;
  price: number;
  /** When the service made the quote, in milliseconds since 1970. */
  time: number;
}

/** A quote of a feed. Each feed counts from 1, so a reader can tell that it has missed none. */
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
