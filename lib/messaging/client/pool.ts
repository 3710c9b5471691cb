import type { Observable, Subscription } from 'rxjs';
import type { Connection } from '../../protocol/connection.js';
import {
  ErrorCode,
  failure,
  isDefinite,
  isLasting,
  messageOf,
  passingCopyOf,
  type RSocketError,
} from '../../protocol/errors.js';
import { MemoryAccount } from '../../protocol/memory/account.js';
import { nextTurn, type Timer } from '../../protocol/scheduler.js';
import type { ConnectionEvent } from '../../protocol/session/events.js';
import { type Waiter, Waitlist } from '../../protocol/waitlist.js';
import { closedError } from '../requester/caller.js';
import type { Carrier, Gateway, Sendable } from '../requester/gateway.js';
import type { MessagingSession } from '../session.js';
import { Balancer } from './balancer.js';
import { Member, type MemberOwner } from './member.js';
import type { SessionOpener, Target } from './session-opener.js';

/** Each list replaces the one before. An Error says that the list could not be had this time, and changes nothing. */
export type Targets = Observable<readonly Target[] | Error>;

export interface PoolObserver {
  onConnection(event: ConnectionEvent, connection: Connection, url: string): void;
  onFailure(error: RSocketError): void;
  onStatus(isConnected: boolean): void;
}

interface ConnectWaiter extends Waiter {
  succeed(): void;
}

const MAX_REJECTIONS = 16;
/** Once one target is up, `connect()` gives the others this long, so that the first calls are spread too. */
const STRAGGLER_MS = 100;

/** A client's connections, from its first use until `close()`, and the calls that wait for one. */
export class Pool implements Gateway, MemberOwner {
  private members: Member[] = [];
  /** Also those that are draining. */
  private readonly connections = new Set<Connection>();
  private readonly balancer: Balancer;
  private readonly calls: Waitlist<Sendable>;
  private readonly connects: Waitlist<ConnectWaiter>;
  private subscription: Subscription | undefined;
  private lastFailure: RSocketError | undefined;
  private stragglers: Timer | undefined;
  private hasConnected = false;
  private hasWaitingPushes = false;
  /** Until the first list of targets, or the first failure to get one. */
  private isLookingUp = true;
  private onClosing: (() => void) | undefined;

  constructor(
    private readonly opener: SessionOpener,
    private readonly observer: PoolObserver,
  ) {
    const { limits, budget, onRelief } = opener.config.settings;
    const memory = new MemoryAccount(budget, 'client', onRelief);
    this.balancer = new Balancer(opener.options.balance === 'least-loaded');
    this.calls = new Waitlist(limits, memory, (limit) => this.explainWait(`The call was not sent within ${limit}`));
    const maxWaitMs = Math.max(limits.maxWaitMs, limits.setupTimeoutMs);
    this.connects = new Waitlist({ ...limits, maxWaitMs }, memory, () =>
      this.explainWait('No connection was made in time'),
    );
  }

  get isWanted(): boolean {
    return this.hasConnected || this.opener.router !== undefined;
  }

  get availability(): number {
    return Math.max(0, ...this.members.map(({ session }) => session?.connection.streams.sender.availability ?? 0));
  }

  private get isConnected(): boolean {
    return this.members.some(({ session }) => session?.connection.hasLink);
  }

  /** What the application is told. An orderly move to a new connection is no outage, unless it fails. */
  private get isConnectedOrMoving(): boolean {
    return this.isConnected || this.members.some(({ isMoving }) => isMoving);
  }

  /** Whether a connection is there, or on its way. */
  private get hasProspects(): boolean {
    return this.isLookingUp || this.members.some(({ session, isConnecting }) => session || isConnecting);
  }

  follow(targets: Targets): void {
    if (!this.isLookingUp) return;
    const onFailure = (cause: unknown): void => {
      this.isLookingUp = false;
      const message = `Could not find the servers: ${messageOf(cause)}`;
      this.onAttemptFailed(undefined, failure(ErrorCode.CONNECTION_ERROR, message, cause));
    };
    this.subscription = targets.subscribe({
      next: (list) => (Array.isArray(list) ? this.setTargets(list as Target[]) : onFailure(list)),
      error: onFailure,
    });
  }

  /** Tries every target now. Rejects when all have failed, although they are tried again later. */
  connect(): Promise<void> {
    return new Promise((succeed, fail) => {
      if (this.isConnected) return succeed();
      this.connects.add({ succeed, fail });
      for (const member of this.members) member.connect();
    });
  }

  dispatch(call: Sendable): void {
    const session = this.calls.size === 0 && this.balancer.pick(this.members);
    const carrier = session || (call.needsNoLease && this.anyOpen());
    if (carrier) return call.attach(carrier);
    this.hasWaitingPushes ||= call.needsNoLease === true;
    this.calls.add(call);
    this.onClosing?.();
    if (this.opener.options.reconnect === false) for (const member of this.members) member.connect();
  }

  withdraw(call: Sendable): void {
    this.calls.delete(call);
    this.onClosing?.();
  }

  retry(call: Sendable, rejectedBy: readonly Carrier[]): boolean {
    if (rejectedBy.length > MAX_REJECTIONS || this.onClosing) return false;
    const other = this.balancer.pick(this.members, rejectedBy);
    if (other) call.attach(other);
    // A server that is going away will have a successor.
    else if (rejectedBy.at(-1)!.connection.isClosing) this.dispatch(call);
    else return false;
    return true;
  }

  /**
   * The network may have changed: probes each link, and replaces the missing ones without waiting out the backoff.
   * A link gets no new calls until its probe is over.
   */
  checkLinks(): void {
    for (const connection of this.connections) {
      if (connection.keepAlive.canProbe) connection.keepAlive.probe(() => connection.guard(() => this.review()));
      else if (!connection.hasLink) connection.resumeNow?.();
    }
    if (this.opener.options.reconnect !== false) for (const member of this.members) member.connect();
  }

  onSession(member: Member, { connection }: MessagingSession): void {
    const { url } = member.target;
    this.hasConnected = true;
    this.connections.add(connection);
    connection.shutdown.onceOver(() => this.connections.delete(connection));
    if (!this.members.includes(member)) return void this.drain(connection);
    connection.observe((event) => {
      if (event === 'lease-granted') return;
      if (event === 'closed' || event === 'suspended') this.lastFailure = connection.cause;
      if (event === 'closing' && member.isMoving) this.moveToAnyServer();
      // Nothing would connect for the calls that wait.
      if (event === 'closed' && this.opener.options.reconnect === false && !this.hasProspects) {
        this.calls.failAll(this.forWaitingCalls(connection.cause!));
      }
      this.review();
      this.observer.onConnection(event, connection, url);
    });
    this.review();
    this.observer.onConnection('established', connection, url);
  }

  onAttemptFailed(member: Member | undefined, error: RSocketError): void {
    if (member && !this.members.includes(member)) return;
    this.lastFailure = error;
    const { members } = this;
    if (!this.hasProspects) {
      this.connects.failAll(error);
      const allDefinite = members.length > 0 && members.every((each) => each.failure && isDefinite(each.failure));
      if (allDefinite || this.opener.options.reconnect === false) this.calls.failAll(this.forWaitingCalls(error));
    }
    this.review();
    this.observer.onFailure(error);
  }

  /**
   * Calls that wait for a look-up, an attempt or a lease get their chance. Then every connection is drained.
   * @param whenIdle Resolves when no further call can come, if any still can.
   */
  async close(gracePeriodMs: number, whenIdle: Promise<void> | undefined): Promise<void> {
    const deadline = performance.now() + gracePeriodMs;
    const closed = closedError();
    this.connects.failAll(closed);
    clearTimeout(this.stragglers);
    for (const member of this.members) member.retire();
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, gracePeriodMs);
      this.onClosing = () => {
        if (!this.hasProspects) this.calls.failAll(closed);
        if (this.calls.size > 0 || whenIdle) return;
        clearTimeout(timer);
        resolve();
      };
      this.onClosing();
      void whenIdle?.then(() => {
        whenIdle = undefined;
        this.onClosing!();
      });
    });
    this.isLookingUp = false;
    this.subscription?.unsubscribe();
    this.balancer.watch([]);
    for (const member of this.members.splice(0)) member.abortAttempt();
    this.calls.failAll(closed);
    const left = Math.max(0, Math.round(deadline - performance.now()));
    await Promise.all([...this.connections].map((connection) => this.drain(connection, left)));
    // Events that failed unheard are logged a turn later, and the process may be about to exit.
    await new Promise<void>((resolve) => nextTurn(resolve));
    this.opener.config.settings.logger.flush();
  }

  private setTargets(targets: readonly Target[]): void {
    const { poolSize = 1 } = this.opener.options;
    const wasConnected = this.isConnectedOrMoving;
    this.isLookingUp = false;
    const wanted = new Map(targets.map((target) => [target.url, target]));
    const leaving = this.members.filter(({ target }) => !wanted.has(target.url));
    this.members = this.members.filter((member) => !leaving.includes(member));
    // The query, which may hold a new token, is no part of a target's name.
    for (const member of this.members) member.target = wanted.get(member.target.url)!;
    for (const { target } of this.members) wanted.delete(target.url);
    for (let copy = 0; copy < poolSize; copy++) {
      for (const target of wanted.values()) {
        const member = new Member(target, this.opener, this);
        this.members.push(member);
        member.connect();
        if (this.onClosing) member.retire();
      }
    }
    if (wasConnected && !this.isConnectedOrMoving) this.moveToAnyServer();
    for (const member of leaving) {
      member.retire();
      member.abortAttempt();
      if (member.session) void this.drain(member.session.connection);
    }
    this.balancer.watch(this.members);
    if (wasConnected) this.review();
    else this.onClosing?.();
  }

  /** When the last connection is drained, any server may take its place, also one that was down a moment ago. */
  private moveToAnyServer(): void {
    if (!this.isConnected) for (const member of this.members) member.takeOver();
  }

  private drain(connection: Connection, withinMs?: number): Promise<void> {
    return connection.shutdown.drain('end', connection.settings.gracePeriodMs, undefined, withinMs);
  }

  private review(): void {
    const { isConnected, members } = this;
    this.calls.serve(
      () => this.balancer.pick(this.members),
      (call, session) => call.attach(session),
    );
    this.sendPushes();
    if (this.onClosing) return this.onClosing();
    this.observer.onStatus(this.isConnectedOrMoving);
    if (!isConnected || this.connects.size === 0) return;
    const succeed = (): void => {
      clearTimeout(this.stragglers);
      this.stragglers = undefined;
      this.connects.serve(
        () => this.isConnected,
        (waiter) => waiter.succeed(),
      );
    };
    if (members.some(({ isConnecting }) => isConnecting)) this.stragglers ??= setTimeout(succeed, STRAGGLER_MS);
    else succeed();
  }

  /** With or without a lease. */
  private anyOpen(): MessagingSession | undefined {
    return this.members.find(({ session }) => session?.connection.hasLink && !session.connection.keepAlive.isProbing)
      ?.session;
  }

  private sendPushes(): void {
    const session = this.hasWaitingPushes && this.anyOpen();
    if (!session) return;
    this.hasWaitingPushes = false;
    for (const push of this.calls.takeAll(({ needsNoLease }) => needsNoLease)) push.attach(session);
  }

  /** A waiting call could go to any server, so one server's refusal is lasting for it only if those of all are. */
  private forWaitingCalls(error: RSocketError): RSocketError {
    const { members } = this;
    const allRefuse = members.length > 0 && members.every((each) => each.failure && isLasting(each.failure));
    return isLasting(error) && !allRefuse ? passingCopyOf(error) : error;
  }

  private explainWait(what: string): RSocketError {
    const { lastFailure } = this;
    this.onClosing?.();
    if (this.anyOpen()) return failure(ErrorCode.REJECTED, `${what}: no server granted a lease.`);
    if (lastFailure && isDefinite(lastFailure)) return this.forWaitingCalls(lastFailure);
    const why =
      lastFailure?.message ?? (this.members.length > 0 ? 'No server has answered.' : 'The list of servers is empty.');
    return failure(ErrorCode.CONNECTION_ERROR, `${what}. ${why}`, lastFailure);
  }
}
