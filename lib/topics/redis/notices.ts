import type { Redis } from 'ioredis';
import { quote } from '../../frames/quote.js';
import { messageOf } from '../../protocol/errors.js';
import { ignore } from '../../protocol/promises.js';
import type { RSocketLogger } from '../../protocol/settings.js';
import type { Position } from '../position.js';
import type { Dialer } from './dialer.js';
import { RedisLink } from './redis-link.js';

/** Hears on one connection which topics have changed. A notice holds only the new head, so one that is missed loses nothing. */
export class Notices {
  private link: RedisLink<Redis> | undefined;
  private readonly watchers = new Map<string, (head?: Position) => void>();
  private hasWarned = false;

  constructor(
    private readonly dialer: Dialer,
    private readonly logger: RSocketLogger,
  ) {}

  watch(channel: string, onChange: (head?: Position) => void): () => void {
    this.watchers.set(channel, onChange);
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
    this.watchers.get(channel)?.(head);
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
        const isRefused = error.name === 'ReplyError';
        if (isRefused && !this.hasWarned) this.logger.error(`Redis has refused SUBSCRIBE: ${quote(messageOf(error))}`);
        this.hasWarned ||= isRefused;
        this.link!.drop(client, error);
      },
    );
  }
}
