import type { Cluster, Redis } from 'ioredis';
import { messageOf } from '../../protocol/errors.js';
import { ignore } from '../../protocol/promises.js';
import { backoffMs } from '../../protocol/scheduler.js';

const MIN_RETRY_MS = 50;
const MAX_RETRY_MS = 1000;
/** Ticks are counted instead of time, so that a stall of this process is not blamed on Redis. */
const TICK_MS = 1000;
const SILENT_TICKS = 4;

export interface LinkObserver<Client> {
  onReady(client: Client): void;
  /** The connection has ended, or an attempt has failed. */
  onDown(reason: string): void;
}

/** Keeps one connection to Redis, and replaces it when it ends or stops answering. */
export class RedisLink<Client extends Redis | Cluster> {
  private state:
    | { name: 'waiting'; timer: NodeJS.Timeout }
    | { name: 'connecting' | 'ready'; client: Client; timer: NodeJS.Timeout }
    | { name: 'closed' } = { name: 'closed' };
  private retries = 0;
  private silentTicks = 0;

  constructor(
    private readonly create: () => Client,
    private readonly observer: LinkObserver<Client>,
  ) {
    this.connect();
  }

  get client(): Client | undefined {
    return this.state.name === 'ready' ? this.state.client : undefined;
  }

  /** Redis has answered, so the connection is alive however much waits ahead of a PING. */
  onHeard(): void {
    this.silentTicks = 0;
  }

  /** Gives the connection up, unless it has been replaced already. */
  drop(client: Client | undefined, cause: unknown): void {
    const { state } = this;
    if (client && !('client' in state && state.client === client)) return;
    this.close();
    const timer = setTimeout(() => this.connect(), backoffMs(this.retries++, MIN_RETRY_MS, MAX_RETRY_MS));
    this.state = { name: 'waiting', timer };
    this.observer.onDown(messageOf(cause));
  }

  close(): void {
    const { state } = this;
    this.state = { name: 'closed' };
    if ('timer' in state) clearTimeout(state.timer);
    if ('client' in state) state.client.disconnect();
  }

  private connect(): void {
    let client: Client;
    try {
      client = this.create();
    } catch (cause) {
      return this.drop(undefined, cause);
    }
    const timer = setInterval(() => this.tick(client), TICK_MS);
    const state = (this.state = { name: 'connecting' as 'connecting' | 'ready', client, timer });
    this.silentTicks = 0;
    client.on('error', (error: unknown) => this.drop(client, error));
    client.on('end', () => this.drop(client, 'The connection was closed.'));
    const onReady = (): void => {
      if (this.state !== state) return;
      state.name = 'ready';
      this.observer.onReady(client);
    };
    client.connect().then(onReady, (error: unknown) => this.drop(client, error));
  }

  private tick(client: Client): void {
    if (++this.silentTicks > SILENT_TICKS) return this.drop(client, `It did not answer in ${SILENT_TICKS} s.`);
    if (this.state.name !== 'ready') return;
    this.retries = 0;
    client.ping().then(() => this.onHeard(), ignore);
  }
}
