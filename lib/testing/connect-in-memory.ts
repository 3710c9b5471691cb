import type { Duplex } from 'node:stream';
import type { INestMicroservice } from '@nestjs/common';
import { aFunction, anObject, shaped } from '../messaging/options/check.js';
import { ClientRSocket, type ClientRSocketOptions } from '../nest/client-rsocket.js';
import { ServerRSocket, type ServerRSocketOptions } from '../nest/server-rsocket.js';
import { duplexPair } from './duplex-pair.js';

/** What is needed of a `TestingModule`, so that `@nestjs/testing` is no dependency. */
export interface MicroserviceSource {
  createNestMicroservice(options: object): INestMicroservice;
}

export interface InMemoryOptions {
  /** Options that say where to listen are ignored, so the application's own can be passed. `gracePeriodMs` is 250. */
  server?: ServerRSocketOptions;
  /** For every client. Options that say where to connect are ignored. `gracePeriodMs` is 250. */
  client?: ClientRSocketOptions;
  /** Runs before the application starts: the place for global pipes, guards, interceptors and filters. */
  configure?: (app: INestMicroservice) => unknown;
}

/** A running application and its clients. The functions need no `this`. */
export interface InMemoryService {
  readonly client: ClientRSocket;
  readonly server: ServerRSocket;
  readonly app: INestMicroservice;
  /** A further client, with these options over those of the first. Rejects if its SETUP is refused. */
  readonly connect: (options?: ClientRSocketOptions) => Promise<ClientRSocket>;
  /** Closes every client, and then the application with its module. */
  readonly close: () => Promise<void>;
}

/** The usual 10 s would let one forgotten stream outlast a test runner's patience. */
const GRACE_PERIOD_MS = 250;
const NO_ADDRESS = { url: undefined, host: undefined, port: undefined, tls: undefined };
const NOT_LISTENING = { ...NO_ADDRESS, url: [], httpServer: undefined, path: undefined };

const checkOptions = shaped<InMemoryOptions>({ server: anObject, client: anObject, configure: aFunction });

/**
 * Starts a compiled `TestingModule` as a microservice, and connects a client to it through the whole protocol, with no
 * port. If that fails, everything is closed before the promise rejects.
 */
export async function connectInMemory(
  module: MicroserviceSource,
  options: InMemoryOptions = {},
): Promise<InMemoryService> {
  if (typeof module?.createNestMicroservice !== 'function') {
    throw new TypeError('connectInMemory needs a TestingModule: await Test.createTestingModule(…).compile().');
  }
  checkOptions(options, '');
  const server = new ServerRSocket({ gracePeriodMs: GRACE_PERIOD_MS, ...options.server, ...NOT_LISTENING });
  const app = module.createNestMicroservice({ strategy: server });
  const clients: ClientRSocket[] = [];
  let closing: Promise<void> | undefined;

  const duplex = (): Duplex => {
    const [near, far] = duplexPair();
    server.accept(far);
    return near;
  };
  const connect = async (own?: ClientRSocketOptions): Promise<ClientRSocket> => {
    if (closing) throw new Error('The in-memory service is closed.');
    const given = { gracePeriodMs: GRACE_PERIOD_MS, ...options.client, ...own };
    const client = new ClientRSocket({ ...given, ...NO_ADDRESS, dns: undefined, agent: undefined, duplex });
    clients.push(client);
    try {
      await client.connect();
    } catch (error) {
      await client.close();
      throw error;
    }
    return client;
  };
  const close = (): Promise<void> =>
    (closing ??= Promise.all(clients.map((client) => client.close())).then(() => app.close()));

  try {
    await options.configure?.(app);
    await app.listen();
    return { client: await connect(), server, app, connect, close };
  } catch (error) {
    // A module that failed to start may also fail to stop, and the first error is the one that explains both.
    await close().catch(() => undefined);
    throw error;
  }
}
