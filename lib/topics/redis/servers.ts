import { type Command, RedisAwayError } from './command.js';
import type { Health } from './health.js';
import type { Layout, Master, Topology } from './layout.js';
import { LayoutFinder } from './layout-finder.js';
import { Notices, type Watch } from './notices.js';
import { refusalOf } from './refusals.js';
import { type RunnerHost, ScriptRunner } from './script-runner.js';
import { READ } from './scripts.js';

/** A command with more gets a connection of its own, so that it can neither hold up nor cut off the others. */
export const LARGE_BYTES = 512 * 1024;
const RETRY_MS = 100;
const CLOSED = 'The topics are closed.';

/**
 * Takes each command and each watch to the server that holds its topic, and moves them when that changes. Each server
 * has connections of its own, so one that fails holds up only its own topics.
 */
export class Servers implements RunnerHost {
  private readonly finder: LayoutFinder;
  private readonly runners = new Map<string, ScriptRunner>();
  private readonly notices = new Map<string, Notices>();
  private readonly commands = new Set<Command>();
  /** Each with the name of the server that it listens to. */
  private readonly watches = new Map<Watch, string | undefined>();
  private retryTimer: NodeJS.Timeout | undefined;
  private state: 'unused' | 'open' | 'closed' = 'unused';

  constructor(
    topology: Topology,
    readonly health: Health,
  ) {
    this.finder = new LayoutFinder(topology, health, (layout) => this.onLayout(layout));
  }

  open(): void {
    if (this.state !== 'unused') return;
    this.state = 'open';
    this.finder.look();
  }

  /** A read that a live server is answering may take longer than `waitMs`, since asking again would only add to its work. */
  run(what: Pick<Command, 'script' | 'args' | 'bytes'>, waitMs: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.state === 'closed') return reject(new RedisAwayError(CLOSED, false));
      const timer = setTimeout(() => {
        if (command.script === READ && command.runner?.isRunning(command)) timer.refresh();
        else this.giveUp(command, this.health.lastFailure);
      }, waitMs);
      const leave = (): void => {
        clearTimeout(timer);
        this.commands.delete(command);
        command.runner?.remove(command);
      };
      const command: Command = {
        ...what,
        mayHaveRun: false,
        isAsking: false,
        runner: undefined,
        resolve: (reply) => (leave(), resolve(reply)),
        reject: (error) => (leave(), reject(error)),
      };
      this.commands.add(command);
      this.open();
      this.route(command);
    });
  }

  /** Returns the way to stop. */
  watch(watch: Watch): () => void {
    this.open();
    this.place(watch);
    return () => {
      this.notices.get(this.watches.get(watch)!)?.remove(watch);
      this.watches.delete(watch);
    };
  }

  onRefused(command: Command, reply: string): void {
    const refusal = refusalOf(reply);
    const { layout } = this.finder;
    if (refusal.kind === 'lasting') return command.reject(new Error(refusal.message));
    if (refusal.kind === 'ask' && layout?.masterAt && !command.isAsking) {
      command.isAsking = true;
      return this.sendTo(layout.masterAt(refusal.address), command);
    }
    if (refusal.kind === 'passing' || refusal.kind === 'demoted') this.health.onRefusal(reply);
    if (refusal.kind === 'moved' || refusal.kind === 'demoted') this.onDoubt();
    this.retrySoon();
  }

  onDoubt(): void {
    this.finder.look();
  }

  close(): void {
    this.state = 'closed';
    this.finder.close();
    clearTimeout(this.retryTimer);
    for (const command of this.commands) this.giveUp(command, CLOSED);
    for (const each of [...this.runners.values(), ...this.notices.values()]) each.close();
    this.health.close();
  }

  private giveUp(command: Command, reason: string): void {
    command.runner?.remove(command);
    command.reject(new RedisAwayError(`Redis is away: ${reason}`, command.mayHaveRun));
  }

  private route(command: Command): void {
    const master = this.masterOf(command.args[0]);
    command.isAsking = false;
    if (master) this.sendTo(master, command);
  }

  private sendTo(master: Master, command: Command): void {
    const runner = command.bytes > LARGE_BYTES ? new ScriptRunner(master, this, command) : this.runnerOf(master);
    runner.add(command);
  }

  private runnerOf(master: Master): ScriptRunner {
    if (!this.runners.has(master.name)) this.runners.set(master.name, new ScriptRunner(master, this));
    return this.runners.get(master.name)!;
  }

  private masterOf(key: string): Master | undefined {
    const { layout } = this.finder;
    const master = layout?.masterOf(key);
    if (layout && !master) {
      this.health.onRefusal("The cluster has no master for a topic's slot.");
      this.onDoubt();
    }
    return master;
  }

  private retrySoon(): void {
    this.retryTimer ??= setTimeout(() => {
      this.retryTimer = undefined;
      for (const command of this.commands) if (!command.runner) this.route(command);
    }, RETRY_MS);
  }

  private place(watch: Watch): void {
    const before = this.watches.get(watch);
    const master = this.masterOf(watch.key);
    this.watches.set(watch, master?.name);
    if (master?.name === before) return;
    this.notices.get(before!)?.remove(watch);
    if (!master) return;
    if (!this.notices.has(master.name))
      this.notices.set(master.name, new Notices(master, this.health, () => this.onDoubt()));
    this.notices.get(master.name)!.add(watch);
  }

  private onLayout(layout: Layout): void {
    const names = new Set(layout.masters.map(({ name }) => name));
    for (const command of this.commands) {
      const { runner, isAsking, args } = command;
      const isRight = isAsking ? names.has(runner?.name ?? '') : runner?.name === layout.masterOf(args[0])?.name;
      if (!isRight) runner?.remove(command);
      if (!command.runner) this.route(command);
    }
    for (const watch of this.watches.keys()) this.place(watch);
    for (const connections of [this.runners, this.notices]) {
      for (const [name, each] of connections) if (!names.has(name) && connections.delete(name)) each.close();
    }
    // The status is that of all masters.
    for (const master of layout.masters) this.runnerOf(master);
  }
}
