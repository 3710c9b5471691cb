import { type DynamicModule, Module } from '@nestjs/common';
import { TopicsModule, type TopicsOptions } from 'nestjs-rsocket';
import { MarketController } from './market.controller.js';
import { PriceBoard } from './price-board.js';

@Module({ controllers: [MarketController], providers: [PriceBoard] })
export class MarketModule {
  static register(topics: TopicsOptions): DynamicModule {
    return { module: MarketModule, imports: [TopicsModule.register(topics)] };
  }
}
