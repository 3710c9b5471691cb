import type { Cluster, Redis } from 'ioredis';
import { quote } from '../../frames/quote.js';
import { messageOf } from '../../protocol/errors.js';
import type { RSocketLogger } from '../../protocol/settings.js';
import { StoreAwayError } from '../store.js';
import type { Dialer } from './dialer.js';
import { RedisLink } from './redis-link.js';
import type { Script } from './scripts.js';

type Client = Redis | Cluster;
export type Argument = string | number | Buffer;

interface Command {
  readonly script: Script;
  /** The two keys first. */
  readonly args: Argument[];
  readonly timer: NodeJS.Timeout;
  /** The connection that it is on. */
  client: Client | undefined;
  wasSent: boolean;
  resolve(reply: unknown): void;
  reject(error: Error): void;
}

/** Replies that say "not now", or "not here". */
const PASSING = /\b(LOADING|READONLY|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|BUSY|NOREPLICAS|MOVED|ASK)\b/;

/** Redis did not answer in time. */
export class RedisAwayError extends StoreAwayError {
  constructor(
    message: string,
    /** Whether the command may have run. */
    readonly wasSent: boolean,
  ) {
    super(message);
  }
}

/** Runs scripts in order on one connection. Those without an answer are sent again on the next, so each must bear that. */
export class Commands {
  private link: RedisLink<Client> | undefined;
  private readonly open = new Set<Command>();
  /** Those that the present connection has been sent whole. */
  private readonly loaded = new Set<Script>();
  /** Why Redis is away, while it is. */
  private outage: string | undefined;
  private isClosed = false;

  constructor(
    private readonly dialer: Dialer,
    private readonly logger: RSocketLogger,
  ) {}

  get lastFailure(): string {
    return this.outage ?? 'It did not answer.';
  }

  run(script: Script, args: Argument[], waitMs: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.isClosed) return reject(new RedisAwayError('The topics are closed.', false));
      const timer = setTimeout(() => this.giveUp(command, this.lastFailure), waitMs);
      const command: Command = { script, args, timer, client: undefined, wasSent: false, resolve, reject };
      this.open.add(command);
      this.link ??= new RedisLink(() => this.dialer.forCommands(), {
        onReady: (client) => this.onReady(client),
        onDown: (reason) => this.onDown(reason),
      });
      if (this.link.client) this.send(command, this.link.client);
    });
  }

  close(): void {
    this.isClosed = true;
    this.link?.close();
    for (const command of this.open) this.giveUp(command, 'The topics are closed.');
  }

  private onReady(client: Client): void {
    this.loaded.clear();
    for (const command of this.open) this.send(command, client);
  }

  private onDown(reason: string): void {
    if (this.outage === undefined) this.logger.warn(`Redis is away, and topics wait for it: ${quote(reason)}`);
    this.outage = reason;
  }

  private send(command: Command, client: Client, isWhole = !this.loaded.has(command.script)): void {
    const { script, args } = command;
    this.loaded.add(script);
    command.client = client;
    command.wasSent = true;
    client.callBuffer(isWhole ? 'eval' : 'evalsha', [isWhole ? script.source : script.sha, 2, ...args]).then(
      (reply) => {
        this.link!.onHeard();
        this.outage = undefined;
        this.settle(command).resolve(reply);
      },
      (error: unknown) => this.onError(command, client, error),
    );
  }

  private onError(command: Command, client: Client, error: unknown): void {
    const message = messageOf(error);
    if (!this.open.has(command) || command.client !== client) return;
    if (message.startsWith('NOSCRIPT')) return this.send(command, client, true);
    if ((error as Error).name !== 'ReplyError' || PASSING.test(message)) return this.link!.drop(client, error);
    // The error of ioredis holds the command with all of its data.
    this.settle(command).reject(new Error(`Redis has refused: ${message}`));
  }

  private giveUp(command: Command, reason: string): void {
    this.settle(command).reject(new RedisAwayError(`Redis is away: ${reason}`, command.wasSent));
  }

  private settle(command: Command): Command {
    this.open.delete(command);
    clearTimeout(command.timer);
    return command;
  }
}
