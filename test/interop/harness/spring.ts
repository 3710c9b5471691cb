import type { Endpoint, ServerOptions, Transport } from './contract.js';
import { startPeer } from './peer-process.js';
import { PEERS } from './peers.js';
import { listen, Side, succeeded } from './side.js';

export { BUILD_TIMEOUT_MS } from './build.js';

export const SPRING_IDS = ['spring4', 'spring3'] as const;

/** The Spring Boot peer, for suites beside the matrix. One JVM holds any number of servers and clients. */
export class SpringApp {
  private constructor(private readonly endpoint: Endpoint) {}

  /** Builds it first if need be, so give the hook that calls this `BUILD_TIMEOUT_MS`. */
  static async start(id: 'spring4' | 'spring3' = 'spring4'): Promise<SpringApp> {
    return new SpringApp(await startPeer(PEERS[id]));
  }

  /** Starts a server on a free loopback port, and returns its URL. */
  listen(transport: Transport, options?: ServerOptions): Promise<string> {
    return listen(this.endpoint, transport, options);
  }

  /** Connects an `RSocketRequester`. */
  async connect(...how: Parameters<Side['connect']>): Promise<Side> {
    const side = new Side(this.endpoint);
    succeeded(await side.connect(...how));
    return side;
  }

  /** The server's end of a connection whose SETUP had the route `login` and this name as its data. */
  async accepted(name: string): Promise<Side> {
    await this.heard('connected', name);
    return new Side(this.endpoint, name);
  }

  heard(...event: Parameters<Endpoint['heard']>): Promise<void> {
    return this.endpoint.heard(...event);
  }

  stop(): Promise<void> {
    return this.endpoint.stop();
  }
}
