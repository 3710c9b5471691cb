import type { Server } from 'node:http';
import type { Acceptor } from '../protocol/acceptor.js';
import type { Transport, TransportInfo } from '../protocol/link/transport.js';
import { acceptUpgrades, type UpgradeOptions } from '../transport/node-upgrade.js';

const POLL_MS = 200;

/**
 * Takes WebSockets on an application's HTTP server, and returns the way to stop.
 *
 * An HTTP server that is closed waits for those WebSockets, and Nest 11 waits for it before it closes microservices.
 * So they are drained when it stops listening. No event says that it has, so that is watched for.
 */
export function joinHttpServer(server: Server, path: string, acceptor: Acceptor, options: UpgradeOptions): () => void {
  const transports = new Map<TransportInfo, Transport>();
  const stopUpgrades = acceptUpgrades(server, path, {
    ...options,
    accept(transport, socket) {
      transports.set(transport.info, transport);
      socket.once('close', () => transports.delete(transport.info));
      options.accept(transport, socket);
    },
  });

  // A server that is only handed its sockets never listens.
  let hasListened = server.listening;
  const onListening = (): void => void (hasListened = true);
  server.on('listening', onListening);
  const watch = setInterval(() => {
    if (!hasListened || server.listening || transports.size === 0) return;
    for (const connection of acceptor.connections) {
      if (!transports.delete(connection.info)) continue;
      void connection.shutdown.drain('end', acceptor.settings.gracePeriodMs, 'The server is shutting down.');
    }
    // The rest have not sent a SETUP.
    for (const transport of transports.values()) transport.destroy();
    transports.clear();
  }, POLL_MS).unref();

  return () => {
    stopUpgrades();
    server.off('listening', onListening);
    clearInterval(watch);
  };
}
