import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { INestApplication } from '@nestjs/common';

/** Gives the URL, with the port that was bound. */
export async function listenOnLocalhost(app: INestApplication<Server>, port: string): Promise<string> {
  await app.listen(Number(port), 'localhost');
  return `http://localhost:${(app.getHttpServer().address() as AddressInfo).port}`;
}

/** A process with one Nest application calls `enableShutdownHooks()`. A sample has two, and the order matters. */
export function closeOnSignal(close: () => Promise<void>): void {
  let closing: Promise<void> | undefined;
  // Under npm, one Ctrl-C arrives twice.
  const onSignal = (): void => void (closing ??= close().then(() => console.log('Stopped.')));
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
}
