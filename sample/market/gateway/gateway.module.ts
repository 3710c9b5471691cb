import { type DynamicModule, Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { ClientsModule } from '@nestjs/microservices';
import { ClientRSocket } from 'nestjs-rsocket';
import { RSocketExceptionFilter } from '../../common/rsocket-exception.filter.js';
import { GatewayController, MARKET, WEBSOCKET_URLS } from './gateway.controller.js';

@Module({
  controllers: [GatewayController],
  providers: [{ provide: APP_FILTER, useClass: RSocketExceptionFilter }],
})
export class GatewayModule {
  static register(url: string[], webSocketUrls: string[]): DynamicModule {
    const options = { url, timeoutMs: 5000 };
    return {
      module: GatewayModule,
      imports: [ClientsModule.register([{ name: MARKET, customClass: ClientRSocket, options }])],
      providers: [{ provide: WEBSOCKET_URLS, useValue: webSocketUrls }],
    };
  }
}
