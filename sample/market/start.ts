import { fileURLToPath } from 'node:url';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { ServerRSocket } from 'nestjs-rsocket';
import { listenOnLocalhost } from '../common/lifecycle.js';
import { GatewayModule } from './gateway/gateway.module.js';
import { MarketModule } from './service/market.module.js';
import { Simulator } from './service/simulator.js';

export const PUBLIC_FOLDER = fileURLToPath(new URL('public', import.meta.url));

export interface Market {
  httpUrl: string;
  tcpUrl: string;
  webSocketUrl: string;
  close(): Promise<void>;
}

/** Starts the service and its gateway: two Nest applications, which share a process only to be easy to run. */
export async function startMarket(env: NodeJS.ProcessEnv): Promise<Market> {
  const pageOrigins = new Set<string>();
  const server = new ServerRSocket({
    url: [`tcp://localhost:${env.RSOCKET_PORT || 7878}`, `ws://localhost:${env.WEBSOCKET_PORT || 7879}`],
    origins: (origin) => pageOrigins.has(origin),
    resume: true,
    gracePeriodMs: 2000,
  });
  const service = await NestFactory.createMicroservice(MarketModule, { strategy: server });
  await service.listen();
  const [tcpUrl, webSocketUrl] = server.urls;

  const gateway = await NestFactory.create<NestExpressApplication>(GatewayModule.register(tcpUrl, webSocketUrl), {
    forceCloseConnections: true,
  });
  gateway.useStaticAssets(PUBLIC_FOLDER);
  const httpUrl = await listenOnLocalhost(gateway, env.PORT || '3000');
  for (const host of ['localhost', '127.0.0.1', '[::1]']) {
    pageOrigins.add(new URL(httpUrl.replace('localhost', host)).origin);
  }

  const close = async (): Promise<void> => {
    await gateway.close();
    // Closing waits for open calls, so the endless feeds are ended first.
    service.get(Simulator).isOpen = false;
    await service.close();
  };
  return { httpUrl, tcpUrl, webSocketUrl, close };
}
