import type { Server } from 'node:http';
import { filterUpgrades } from '../transport/node-upgrade-filter.js';

/**
 * Reports the first WebSocket request for a path of an HTTP server, and changes nothing about how it is answered. A
 * listener for `upgrade` would not do, since it takes all upgrades away from the server's routes.
 *
 * @returns The way to stop watching.
 */
export function watchForUpgrade(server: Server, path: string, onUpgrade: () => void): () => void {
  let report: (() => void) | undefined = onUpgrade;
  filterUpgrades(server, ({ url = '', headers }) => {
    if (report && headers.upgrade?.toLowerCase() === 'websocket' && isPath(url.split('?', 1)[0], path)) {
      report();
      report = undefined;
    }
    return true;
  });
  return () => (report = undefined);
}

function isPath(requested: string, path: string): boolean {
  const trimmed = path.replace(/\/$/, '');
  return [trimmed, encodeURI(trimmed)].includes(requested.replace(/\/$/, ''));
}
