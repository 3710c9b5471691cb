import type { Redis } from 'ioredis';
import { ignore } from '../../protocol/promises.js';
import { type Command, RedisAwayError } from './command.js';
import type { Health } from './health.js';
import type { Master } from './layout.js';
import { RedisLink, SILENT_SECONDS } from './redis-link.js';
import { isReply, reasonOf, refusalOf } from './refusals.js';
import { READ, type Script } from './scripts.js';

/** After a restart all readers catch up at once, and their pages must not all be in memory together. */
const MAX_READS = 64;
/** Redis says nothing while a command arrives, so a large one gets the time that it takes on a link this slow. */
const SLOWEST_BYTES_PER_SECOND = 128 * 1024;
/** Redis closes the connection of a command that is over its limits. */
const MAX_CUTS = 3;

export interface RunnerHost {
  readonly health: Health;
  /** The command has left the runner without having run. */
  onRefused(command: Command, reply: string): void;
  /** The server may have been replaced. */
  onDoubt(): void;
}

/** Runs scripts on one connection to one server. Those without an answer are sent again on the next connection. */
export class ScriptRunner {
  readonly name: string;
  private readonly link: RedisLink;
  private readonly waitingWrites = new Set<Command>();
  private readonly waitingReads = new Set<Command>();
  private readonly running = new Set<Command>();
  /** Counts them until their answers come, also those that are no longer wanted. */
  private reads = 0;
  /** Those that the present connection has been sent whole. */
  private readonly loaded = new Set<Script>();
  private cuts = 0;

  /** @param only A command that has the connection to itself. The runner closes when that command leaves. */
  constructor(
    master: Master,
    private readonly host: RunnerHost,
    private readonly only?: Command,
  ) {
    const observer = { onReady: () => this.sendWaiting(), onDown: (reason: string) => this.onDown(reason) };
    const seconds = SILENT_SECONDS + Math.ceil((only?.bytes ?? 0) / SLOWEST_BYTES_PER_SECOND);
    this.name = master.name;
    this.link = new RedisLink(master, observer, only ? undefined : host.health, seconds);
  }

  add(command: Command): void {
    command.runner = this;
    this.queueFor(command).add(command);
    this.sendWaiting();
  }

  /** Whether the command is with a server that is alive, or waits only for other reads. */
  isRunning(command: Command): boolean {
    return command.runner === this && this.link.client !== undefined;
  }

  remove(command: Command): void {
    command.runner = undefined;
    command.mayHaveRun = this.running.delete(command) || command.mayHaveRun;
    this.queueFor(command).delete(command);
    if (this.only) this.close();
  }

  close(): void {
    this.link.close();
  }

  private queueFor({ script }: Command): Set<Command> {
    return script === READ ? this.waitingReads : this.waitingWrites;
  }

  private sendWaiting(): void {
    const { client } = this.link;
    if (!client) return;
    for (const command of this.waitingWrites) this.send(command, client);
    for (const command of this.waitingReads) {
      if (this.reads >= MAX_READS) break;
      this.send(command, client);
    }
  }

  private send(command: Command, client: Redis, isWhole = !this.loaded.has(command.script)): void {
    const { script, args } = command;
    const settle = (handle: () => void): void => {
      if (this.link.client !== client) return;
      if (script === READ) this.reads--;
      if (this.running.has(command)) handle();
      this.sendWaiting();
    };
    this.queueFor(command).delete(command);
    this.running.add(command);
    this.loaded.add(script);
    if (script === READ) this.reads++;
    if (command.isAsking) client.asking().catch(ignore);
    client.callBuffer(isWhole ? 'eval' : 'evalsha', [isWhole ? script.source : script.sha, 2, ...args]).then(
      (reply) => settle(() => command.resolve(reply)),
      (error: unknown) => settle(() => this.onError(command, client, error)),
    );
  }

  private onError(command: Command, client: Redis, error: unknown): void {
    if (!isReply(error)) return this.link.drop(client, error);
    // Only the message is passed on, since the error of ioredis holds the command with all of its data.
    const message = reasonOf(error);
    if (message.startsWith('NOSCRIPT')) return this.send(command, client, true);
    this.running.delete(command);
    this.remove(command);
    // The next connection may reach the new master under the same name.
    if (refusalOf(message).kind === 'demoted') this.link.drop(client, message);
    this.host.onRefused(command, message);
  }

  private onDown(reason: string): void {
    const { only } = this;
    const wasCut = only !== undefined && this.running.has(only);
    for (const command of this.running) {
      command.mayHaveRun = true;
      this.queueFor(command).add(command);
    }
    this.running.clear();
    this.loaded.clear();
    this.reads = 0;
    if (!only) return this.host.onDoubt();
    if (!wasCut || ++this.cuts < MAX_CUTS) return;
    const what = `The connection ended ${MAX_CUTS} times while it took an item of ${only.bytes} bytes (${reason})`;
    only.reject(new RedisAwayError(`${what}. See client-query-buffer-limit and proto-max-bulk-len of Redis.`, true));
  }
}
