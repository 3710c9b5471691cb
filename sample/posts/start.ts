import type { INestMicroservice } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ServerRSocket } from 'nestjs-rsocket';
import { listenOnLocalhost } from '../common/lifecycle.js';
import { GatewayModule } from './gateway/gateway.module.js';
import { PostsModule } from './service/posts.module.js';

export interface Posts {
  httpUrl: string;
  tcpUrl: string;
  service: INestMicroservice;
  close(): Promise<void>;
}

/** Starts the service and its gateway: two Nest applications, which share a process only to be easy to run. */
export async function startPosts(env: NodeJS.ProcessEnv): Promise<Posts> {
  const server = new ServerRSocket({ url: `tcp://localhost:${env.RSOCKET_PORT || 7880}`, gracePeriodMs: 2000 });
  const service = await NestFactory.createMicroservice(PostsModule.register(env.DATABASE_URL), { strategy: server });
  await service.listen();
  const [tcpUrl] = server.urls;

  const gateway = await NestFactory.create(GatewayModule.register(tcpUrl), { forceCloseConnections: true });
  const httpUrl = await listenOnLocalhost(gateway, env.PORT || '3001');

  const close = async (): Promise<void> => {
    await gateway.close();
    await service.close();
  };
  return { httpUrl, tcpUrl, service, close };
}
