import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import type {
  Call,
  ClientOptions,
  Endpoint,
  EventName,
  Outcome,
  ServerOptions,
  SpringCall,
  Transport,
} from './contract.js';

let connections = 0;

/** Starts a server in the endpoint, on a free loopback port, and returns its URL. */
export async function listen(endpoint: Endpoint, transport: Transport, options: ServerOptions = {}): Promise<string> {
  // Not every library can report the port that it got for 0.
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');

  const url = `${transport}://127.0.0.1:${port}${transport === 'ws' ? '/rsocket' : ''}`;
  succeeded(await endpoint.run({ op: 'listen', url, ...options }));
  return url;
}

/** One end of a named connection. */
export class Side {
  constructor(
    private readonly endpoint: Endpoint,
    readonly connection = `guest-${++connections}`,
  ) {}

  connect(url: string, options: ClientOptions = {}): Promise<Outcome> {
    const { connection } = this;
    return this.endpoint.run({ op: 'connect', url, connection, keepAliveMs: 20_000, lifetimeMs: 90_000, ...options });
  }

  attempt(call: Call): Promise<Outcome> {
    return this.endpoint.run({ op: 'call', connection: this.connection, ...call });
  }

  /** The replies to a call that must succeed. */
  async call(call: Call): Promise<unknown[]> {
    return succeeded(await this.attempt(call));
  }

  /** For what only Spring's peer does. */
  perform(call: SpringCall): Promise<Outcome> {
    return this.endpoint.run({ connection: this.connection, ...call });
  }

  heard(event: EventName, data: string): Promise<void> {
    return this.endpoint.heard(event, data);
  }

  async grant(requests: number): Promise<void> {
    succeeded(await this.endpoint.run({ op: 'grant', requests }));
  }

  async close(): Promise<void> {
    await this.endpoint.run({ op: 'close', connection: this.connection });
  }
}

export function succeeded({ items, error }: Outcome): unknown[] {
  if (error) throw new Error(`Failed with: ${error.message}`);
  return items ?? [];
}
