import type { Redis } from 'ioredis';
import { ignore } from '../../protocol/promises.js';
import type { Position } from '../position.js';
import type { Watcher } from '../store.js';
import type { Dialer } from './dialer.js';
import { RedisLink } from './redis-link.js';

/** Hears on one connection which topics have changed. A notice holds only the new head, so one that is missed loses nothing. */
export class Notices {
  private link: RedisLink<Redis> | undefined;
  private readonly watchers = new Map<string, Watcher>();

  constructor(private readonly dialer: Dialer) {}

  watch(channel: string, watcher: Watcher): () => void {
    this.watchers.set(channel, watcher);
    this.link ??= new RedisLink(() => this.dialer.forNotices(), {
      onReady: (client) => this.onReady(client),
      onDown: ignore,
    });
    if (this.link.client) this.subscribe(this.link.client, channel);
    return () => {
      this.watchers.delete(channel);
      this.link!.client?.unsubscribe(channel).catch(ignore);
    };
  }

  notify(channel: string, head?: Position): void {
    this.watchers.get(channel)?.onChange(head);
  }

  close(): void {
    this.link?.close();
  }

  private onReady(client: Redis): void {
    client.on('message', (channel: string, head: string) => {
      this.link!.onHeard();
      this.notify(channel, head);
    });
    for (const channel of this.watchers.keys()) this.subscribe(client, channel);
  }

  /** Anything may have happened before the subscription took effect. */
  private subscribe(client: Redis, channel: string): void {
    client.subscribe(channel).then(
      () => this.notify(channel),
      (error: Error) => {
        if (error.message.startsWith('NOPERM'))
          this.watchers.get(channel)?.failAll(new Error(`Redis has refused: ${error.message}`));
        else this.link!.drop(client, error);
      },
    );
  }
}
