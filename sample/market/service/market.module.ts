import { Module } from '@nestjs/common';
import { MarketController } from './market.controller.js';
import { Simulator } from './simulator.js';

@Module({ controllers: [MarketController], providers: [Simulator] })
export class MarketModule {}
