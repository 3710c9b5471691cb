import { fileURLToPath } from 'node:url';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { Topics } from 'nestjs-rsocket';
import { listenOnLocalhost } from '../common/lifecycle.js';
import { Exchange } from './exchange.js';
import { GatewayModule } from './gateway/gateway.module.js';
import { forkService, type Service, startService } from './service/start.js';
import { topicsOptions } from './topics.js';

export const PUBLIC_FOLDER = fileURLToPath(new URL('public', import.meta.url));

export interface Market {
  httpUrl: string;
  services: Service[];
  close(): Promise<void>;
}

/** Starts the exchange, the service and its gateway. On Redis, the service runs twice, in processes of its own. */
export async function startMarket(env: NodeJS.ProcessEnv): Promise<Market> {
  const services = env.REDIS_URL
    ? await Promise.all([forkService(env), forkService({ ...env, RSOCKET_PORT: '0', WEBSOCKET_PORT: '0' })])
    : [await startService(env)];
  const topics = services[0].topics ?? new Topics(topicsOptions(env));
  const exchange = new Exchange(topics);

  const [tcpUrls, webSocketUrls] = [0, 1].map((n) => services.map(({ urls }) => urls[n]));
  const gateway = await NestFactory.create<NestExpressApplication>(GatewayModule.register(tcpUrls, webSocketUrls), {
    forceCloseConnections: true,
  });
  gateway.useStaticAssets(PUBLIC_FOLDER);
  const httpUrl = await listenOnLocalhost(gateway, env.PORT || '3000');

  const close = async (): Promise<void> => {
    exchange.close();
    await gateway.close();
    await Promise.all(services.map((service) => service.close()));
    await topics.close();
  };
  return { httpUrl, services, close };
}
