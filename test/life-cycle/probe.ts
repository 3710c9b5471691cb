import { AsyncLocalStorage } from 'node:async_hooks';
import { Exclude } from 'class-transformer';
import type { RSocketPeer } from 'nestjs-rsocket';
import { deferred } from '../support/waiting.js';

export class User {
  @Exclude() password = 'secret';

  constructor(readonly id: number) {}
}

/** Entered by a guard with `enterWith`, as by nestjs-cls's `ClsGuard`. */
export const guardStorage = new AsyncLocalStorage<string>();
/** Entered by an interceptor with `run`, as by `ClsInterceptor`. */
export const interceptorStorage = new AsyncLocalStorage<string>();

export const asStranger = <T>(task: () => T) =>
  guardStorage.run('stranger', () => interceptorStorage.run('stranger', task));

/** What a call's handler is to do. Items are numbered from 0. */
export interface Script {
  length: number;
  /** Where the call waits until the test lets it go on: a stage before the result, or the number of an item. */
  pausesAt?: 'guard' | 'pipe' | 'handler' | number;
  /** The item in whose place an error is thrown. */
  failsAt?: number;
}

/** Plays a script for one call, and records what the server does with that call. */
export class Probe {
  private static count = 0;
  private static readonly byId = new Map<string, Probe>();

  readonly id = `call${++Probe.count}`;
  /** For each place in the application's code, the values of the two storages that it has seen. */
  readonly contexts: Record<string, Set<string>> = {};
  /** What left the serializer, and how the interceptors ended. */
  readonly intercepted: unknown[] = [];
  readonly interceptorEvents: string[] = [];
  readonly filtered: string[] = [];
  signal: AbortSignal | undefined;
  peer: RSocketPeer | undefined;
  hasPaused = false;
  hasRunOut = false;
  starts = 0;
  cleanups = 0;
  private made = 0;
  private readonly gate = deferred();

  constructor(private script: Script) {
    Probe.byId.set(this.id, this);
  }

  static of(id: string) {
    return Probe.byId.get(id)!;
  }

  note(place: string) {
    (this.contexts[place] ??= new Set()).add(`${guardStorage.getStore()}/${interceptorStorage.getStore()}`);
  }

  async reach(place: Script['pausesAt']) {
    if (place !== this.script.pausesAt) return;
    this.hasPaused = true;
    await this.gate.promise;
  }

  goOn() {
    asStranger(this.gate.resolve);
  }

  /** So that the source of a failed test does not run on under the next. */
  abandon() {
    this.script = { length: 0 };
    this.goOn();
  }

  start() {
    this.starts++;
    this.note('handler');
  }

  /** The next item, or nothing at the end. */
  take() {
    this.note('item');
    if (this.made === this.script.failsAt) throw new Error(`${this.id} broke`);
    this.hasRunOut = this.made >= this.script.length;
    return this.hasRunOut ? undefined : new User(this.made++);
  }

  async wait() {
    await this.reach(this.made);
    return this.take();
  }

  cleanUp() {
    this.cleanups++;
    this.note('cleanup');
  }
}
