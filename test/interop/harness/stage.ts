import { randomUUID } from 'node:crypto';
import type { ClientOptions, Endpoint, Outcome, ServerOptions, Transport } from './contract.js';
import { listen, Side, succeeded } from './side.js';
import { Wire } from './wire.js';

export interface Link {
  client: Side;
  server: Side;
  wire: Wire;
}

interface Options {
  client?: ClientOptions;
  server?: ServerOptions;
}

const serverUrls = new WeakMap<Endpoint, Map<string, string>>();

/** What one run of one case works with: two endpoints, and the connections that it opens between them. */
export class Stage {
  /** Text that no other run uses, to tell this run's events from theirs. */
  readonly token = `token-${randomUUID()}`;
  private readonly links: Link[] = [];

  constructor(
    private readonly client: Endpoint,
    private readonly server: Endpoint,
    private readonly transport: Transport,
  ) {}

  /** Servers are shared by the cases that ask for the same options, since Spring takes a while to start one. */
  async serverUrl(options: ServerOptions = {}): Promise<string> {
    const urls = serverUrls.get(this.server) ?? new Map<string, string>();
    serverUrls.set(this.server, urls);
    const key = JSON.stringify([this.transport, options]);
    if (!urls.has(key)) urls.set(key, await listen(this.server, this.transport, options));
    return urls.get(key)!;
  }

  async connect(options: Options = {}): Promise<Link> {
    const { url, ...link } = await this.prepare(options.server, `guest-${randomUUID()}`);
    succeeded(await link.client.connect(url, options.client));
    await link.server.heard('connected', link.client.connection);
    return link;
  }

  /** Connects and calls `echo`, since most libraries learn of a refused SETUP only through their first call. */
  async knock(name: string, options: Options = {}): Promise<Link & Outcome> {
    const { url, ...link } = await this.prepare(options.server, `${name}-${randomUUID()}`);
    link.wire.holdSetup = true;
    const connected = await link.client.connect(url, options.client);
    if (connected.error) return { ...link, ...connected };
    return { ...link, ...(await link.client.attempt({ model: 'response', route: 'echo', data: 'anyone there' })) };
  }

  describe(): string {
    return this.links.map(({ wire }) => wire.describe()).join('\n');
  }

  /** Clients close first, or those that resume would keep calling a port that is no longer theirs. */
  async clear(): Promise<void> {
    await Promise.allSettled(this.links.map(({ client }) => client.close()));
    for (const { wire } of this.links) wire.close();
  }

  private async prepare(options: ServerOptions | undefined, name: string): Promise<Link & { url: string }> {
    const wire = new Wire(await this.serverUrl(options));
    const link = { client: new Side(this.client, name), server: new Side(this.server, name), wire };
    this.links.push(link);
    return { ...link, url: await wire.open() };
  }
}
