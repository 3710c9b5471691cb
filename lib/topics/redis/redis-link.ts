import type { Redis } from 'ioredis';
import { backoffMs } from '../../protocol/scheduler.js';
import type { Health } from './health.js';
import type { Master } from './layout.js';
import { isReply, reasonOf, refusalOf } from './refusals.js';

const MIN_RETRY_MS = 50;
const MAX_RETRY_MS = 1000;
/** Ticks are counted instead of time, so that a stall of this process is not blamed on Redis. */
const TICK_MS = 1000;
export const SILENT_SECONDS = 4;

export interface LinkObserver {
  onReady(client: Redis): void;
  /** The connection has ended, or an attempt has failed. */
  onDown(reason: string): void;
}

/** Keeps one connection to one server, and replaces it when it ends or when no byte has come from it for a while. */
export class RedisLink {
  private state:
    | { name: 'waiting'; timer: NodeJS.Timeout }
    | { name: 'connecting' | 'ready'; client: Redis; timer: NodeJS.Timeout }
    | { name: 'closed' } = { name: 'closed' };
  private retries = 0;
  private silentTicks = 0;
  private bytesRead = 0;

  /** @param health Absent for a link whose failure says nothing of Redis. */
  constructor(
    private readonly master: Master,
    private readonly observer: LinkObserver,
    private readonly health: Health | undefined,
    private readonly silentSeconds: number = SILENT_SECONDS,
  ) {
    this.connect();
  }

  get client(): Redis | undefined {
    return this.state.name === 'ready' ? this.state.client : undefined;
  }

  /** Gives the connection up, unless it has been replaced already. */
  drop(client: Redis, cause: unknown): void {
    if (!this.isCurrent(client)) return;
    this.disconnect();
    const timer = setTimeout(() => this.connect(), backoffMs(this.retries++, MIN_RETRY_MS, MAX_RETRY_MS));
    this.state = { name: 'waiting', timer };
    this.health?.onDown(this, reasonOf(cause));
    this.observer.onDown(reasonOf(cause));
  }

  close(): void {
    this.disconnect();
    this.health?.forget(this);
  }

  private isCurrent(client: Redis): boolean {
    return 'client' in this.state && this.state.client === client;
  }

  private disconnect(): void {
    const { state } = this;
    this.state = { name: 'closed' };
    if ('timer' in state) clearTimeout(state.timer);
    if ('client' in state) state.client.disconnect();
  }

  private connect(): void {
    const client = this.master.dial();
    const timer = setInterval(() => this.tick(client), TICK_MS);
    const state = (this.state = { name: 'connecting' as 'connecting' | 'ready', client, timer });
    this.silentTicks = this.bytesRead = 0;
    client.on('error', (error: unknown) => this.drop(client, error));
    client.on('end', () => this.drop(client, 'The connection was closed.'));
    const onReady = (): void => {
      if (this.state !== state) return;
      state.name = 'ready';
      this.ping(client);
      this.observer.onReady(client);
    };
    client.connect().then(onReady, (error: unknown) => this.drop(client, error));
  }

  private tick(client: Redis): void {
    const bytesRead = client.stream?.bytesRead ?? 0;
    this.silentTicks = bytesRead > this.bytesRead ? 0 : this.silentTicks + 1;
    this.bytesRead = bytesRead;
    if (this.silentTicks >= this.silentSeconds)
      return this.drop(client, `It did not answer in ${this.silentSeconds} s.`);
    if (this.state.name !== 'ready') return;
    this.retries = 0;
    this.ping(client);
  }

  private ping(client: Redis): void {
    const onAnswer = (): void => void (this.isCurrent(client) && this.health?.onAnswer(this));
    client.ping().then(onAnswer, (error: unknown) => {
      if (!isReply(error) || !this.isCurrent(client)) return;
      if (refusalOf(error.message).kind === 'lasting') onAnswer();
      else this.health?.onRefusal(error.message);
    });
  }
}
