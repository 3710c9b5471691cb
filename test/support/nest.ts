import 'reflect-metadata';
import { type INestMicroservice, Module, type ModuleMetadata, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientRSocket, type ClientRSocketOptions, ServerRSocket, type ServerRSocketOptions } from 'nestjs-rsocket';
import { afterTest } from './cleanup.js';

/** A logger for Nest or for the `logger` option. It keeps warnings, errors and debug lines. */
export function recordingLogger() {
  const lines: string[] = [];
  const keep = (...parts: unknown[]) => void lines.push(parts.map((part) => (part as Error)?.stack ?? part).join(' '));
  return { lines, log() {}, warn: keep, error: keep, debug: keep };
}

export function moduleOf(definition: Type[] | ModuleMetadata) {
  @Module(Array.isArray(definition) ? { controllers: definition } : definition)
  class TestModule {}
  return TestModule;
}

/** A client that is closed after the test. */
export function clientFor(url: ClientRSocketOptions['url'], options: ClientRSocketOptions = {}) {
  const client = new ClientRSocket({ url, gracePeriodMs: 200, ...options });
  afterTest(() => client.close());
  return client;
}

/** A Nest microservice on a free loopback port that is closed after the test, and a client for it. */
export async function serve(
  definition: Type[] | ModuleMetadata,
  options: {
    server?: ServerRSocketOptions;
    client?: ClientRSocketOptions;
    configure?: (app: INestMicroservice) => unknown;
  } = {},
) {
  const logger = recordingLogger();
  const server = new ServerRSocket({ url: 'tcp://127.0.0.1:0', gracePeriodMs: 200, ...options.server });
  const app = await NestFactory.createMicroservice(moduleOf(definition), {
    strategy: server,
    logger,
    abortOnError: false,
  });
  afterTest(() => app.close());
  await options.configure?.(app);
  await app.listen();
  const [url] = server.urls;
  return { app, server, url, logs: logger.lines, client: clientFor(url, options.client) };
}
