import { ReplaySubject } from 'rxjs';
import { quote } from '../../frames/quote.js';
import type { RSocketLogger } from '../../protocol/settings.js';
import type { StoreStatus } from '../store.js';

/** Refused commands are tried again well within this time, so a Redis that has refused none for so long has stopped. */
const CALM_MS = 1000;

/** Redis is away while any connection to it is down, or while it refuses commands. Each change is logged once. */
export class Health {
  readonly changes = new ReplaySubject<StoreStatus>(1);
  private status: StoreStatus | undefined;
  private readonly down = new Set<object>();
  private refusedAt = -Infinity;
  private failure: string | undefined;

  constructor(private readonly logger: RSocketLogger) {}

  get lastFailure(): string {
    return this.failure ?? 'It did not answer.';
  }

  onDown(source: object, reason: string): void {
    this.down.add(source);
    this.onFailure(reason);
  }

  onRefusal(reason: string): void {
    this.refusedAt = performance.now();
    this.onFailure(reason);
  }

  onAnswer(source: object): void {
    if (this.status === 'connected') return;
    this.down.delete(source);
    if (this.down.size > 0 || performance.now() - this.refusedAt < CALM_MS) return;
    if (this.status) this.logger.warn('Redis is back, and topics go on.');
    this.failure = undefined;
    this.changes.next((this.status = 'connected'));
  }

  /** The source is no longer needed. */
  forget(source: object): void {
    this.down.delete(source);
  }

  close(): void {
    if (this.status !== 'disconnected') this.changes.next((this.status = 'disconnected'));
  }

  private onFailure(reason: string): void {
    this.failure = reason;
    if (this.status === 'disconnected') return;
    this.logger.warn(`Redis is away, and topics wait for it: ${quote(reason)}`);
    this.changes.next((this.status = 'disconnected'));
  }
}
