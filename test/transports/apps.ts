import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import { jest } from '@jest/globals';
import type { Type } from '@nestjs/common';
import { type AbstractHttpAdapter, NestFactory } from '@nestjs/core';
import { ServerRSocket, type ServerRSocketOptions } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { moduleOf, recordingLogger } from '../support/nest.js';

// Fastify's middleware plugin requires an ES module, which Jest can't do on Node 20. These apps have no middleware.
jest.unstable_mockModule('@fastify/middie', () => ({ default: undefined }));

export const HTTP_ADAPTERS = {
  Express: async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
  Fastify: async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter({ skipMiddie: true }),
};

/** Like `serve`, without a client. */
export async function microservice(controllers: Type[], options: ServerRSocketOptions) {
  const logger = recordingLogger();
  const server = new ServerRSocket({ gracePeriodMs: 10, ...options });
  const app = await NestFactory.createMicroservice(moduleOf(controllers), { strategy: server, logger });
  afterTest(() => app.close());
  await app.listen();
  return { app, server, logs: logger.lines };
}

/** An HTTP application with an RSocket server on its own port for each set of options. */
export async function hybridApp(
  adapter: keyof typeof HTTP_ADAPTERS,
  controllers: Type[],
  ...optionSets: ServerRSocketOptions[]
) {
  const http: AbstractHttpAdapter = await HTTP_ADAPTERS[adapter]();
  const app = await NestFactory.create(moduleOf(controllers), http, { logger: recordingLogger() });
  afterTest(() => app.close());
  const httpServer = app.getHttpServer();
  const servers = optionSets.map((options) => new ServerRSocket({ httpServer, gracePeriodMs: 10, ...options }));
  for (const strategy of servers) app.connectMicroservice({ strategy });
  await app.startAllMicroservices();
  await app.listen(0, '127.0.0.1');
  return { app, servers, httpServer, origin: `127.0.0.1:${(httpServer.address() as AddressInfo).port}` };
}
