import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { NestFactory } from '@nestjs/core';
import { ServerRSocket, Topics } from 'nestjs-rsocket';
import { topicsOptions } from '../topics.js';
import { MarketModule } from './market.module.js';

export interface Service {
  /** TCP, and WebSocket. */
  urls: readonly string[];
  pid: number;
  /** Of one in this process. */
  topics?: Topics;
  close(): Promise<void>;
}

export async function startService(env: NodeJS.ProcessEnv): Promise<Service> {
  const server = new ServerRSocket({
    url: [`tcp://localhost:${env.RSOCKET_PORT || 7878}`, `ws://localhost:${env.WEBSOCKET_PORT || 7879}`],
    origins: (origin) => /^http:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/.test(origin),
    gracePeriodMs: 2000,
  });
  const app = await NestFactory.createMicroservice(MarketModule.register(topicsOptions(env)), { strategy: server });
  await app.listen();
  return { urls: server.urls, pid: process.pid, topics: app.get(Topics), close: () => app.close() };
}

/** The same in a process of its own, which can be killed. */
export async function forkService(env: NodeJS.ProcessEnv): Promise<Service> {
  const child: ChildProcess = fork(new URL('main.js', import.meta.url), { env });
  const exited = once(child, 'exit');
  const [urls] = (await Promise.race([once(child, 'message'), exited])) as [unknown];
  if (!Array.isArray(urls)) throw new Error('A service did not start.');
  const close = async (): Promise<void> => {
    if (child.connected) child.disconnect();
    await exited;
  };
  return { urls: urls as string[], pid: child.pid!, close };
}
