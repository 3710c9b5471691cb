import type { Redis } from 'ioredis';
import { ignore } from '../../protocol/promises.js';
import type { Watcher } from '../store.js';
import type { Health } from './health.js';
import type { Master } from './layout.js';
import { RedisLink } from './redis-link.js';
import { isReply, refusalOf } from './refusals.js';

/** What one topic's readers listen to. */
export interface Watch {
  readonly key: string;
  /** Each carries every notice, so the right to one of them is enough. */
  readonly channels: readonly string[];
  readonly watcher: Watcher;
}

/** Hears from one server which topics have changed. A notice holds only the new head, so one that is missed loses nothing. */
export class Notices {
  private readonly link: RedisLink;
  private readonly watches = new Map<string, Watch>();

  /** @param onDoubt Hears that the server may have been replaced. */
  constructor(master: Master, health: Health, onDoubt: () => void) {
    this.link = new RedisLink(master, { onReady: (client) => this.onReady(client), onDown: onDoubt }, health);
  }

  add(watch: Watch): void {
    for (const channel of watch.channels) this.watches.set(channel, watch);
    if (this.link.client) void this.subscribe(this.link.client, watch);
  }

  remove({ channels }: Watch): void {
    for (const channel of channels) {
      this.watches.delete(channel);
      this.link.client?.unsubscribe(channel).catch(ignore);
    }
  }

  close(): void {
    this.link.close();
  }

  private onReady(client: Redis): void {
    client.on('message', (channel: string, head: string) => this.watches.get(channel)?.watcher.onChange(head));
    for (const watch of new Set(this.watches.values())) void this.subscribe(client, watch);
  }

  private async subscribe(client: Redis, watch: Watch): Promise<void> {
    const outcomes = await Promise.allSettled(watch.channels.map((channel) => client.subscribe(channel)));
    const errors = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason as Error] : []));
    const passing = errors.find((error) => !isReply(error) || refusalOf(error.message).kind !== 'lasting');
    if (passing) return this.link.drop(client, passing);
    if (this.watches.get(watch.channels[0]) !== watch) return;
    // Anything may have happened before the subscription took effect.
    if (errors.length < outcomes.length) watch.watcher.onChange();
    else watch.watcher.failAll(new Error(`Redis has refused: ${errors[0].message}`));
  }
}
