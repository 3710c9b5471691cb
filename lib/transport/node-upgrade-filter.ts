import type { IncomingMessage, Server } from 'node:http';

type Filter = (request: IncomingMessage) => boolean;
type RequestClass = new (...args: never[]) => IncomingMessage & {
  upgrade: boolean;
  _addHeaderLines(lines: string[], count: number): void;
};

/**
 * Once anyone listens for upgrades, Node takes every request with an `Upgrade` header away from the server's routes,
 * even a mere offer of h2c. This gives back those that fail the test, before their bodies are parsed.
 */
export function filterUpgrades(server: Server, isUpgrade: Filter): void {
  const hooks = server as unknown as { shouldUpgradeCallback?: Filter; [key: symbol]: RequestClass };
  const { shouldUpgradeCallback } = hooks;
  if (shouldUpgradeCallback) {
    hooks.shouldUpgradeCallback = (request) => isUpgrade(request) && shouldUpgradeCallback.call(server, request);
    return;
  }
  // A Node without that callback reads `request.upgrade` just after it has given the request its headers.
  const key = Object.getOwnPropertySymbols(server).find(({ description }) => description === 'IncomingMessage');
  if (!key) return;
  hooks[key] = class IncomingMessage extends hooks[key] {
    override _addHeaderLines(lines: string[], count: number): void {
      super._addHeaderLines(lines, count);
      // A CONNECT is marked as an upgrade too, without that header, and stays so.
      if (this.upgrade && this.headers.upgrade !== undefined) this.upgrade = isUpgrade(this);
    }
  };
}
