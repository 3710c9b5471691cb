import { ErrorCode, failure, type RSocketError } from '../../protocol/errors.js';
import type { Timer } from '../../protocol/scheduler.js';
import type { Settings } from '../../protocol/settings.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import type { Address } from '../../transport/address.js';
import type { MessagingConfig } from '../config.js';
import type { Gateway } from './gateway.js';

/** Who makes calls: a client, or a server to one of its peers. */
export class Caller {
  /** How often it has been closed. What was begun before that must not connect again. */
  closings = 0;
  private holds: Map<Promise<void>, (error: RSocketError) => void> | undefined;

  constructor(
    readonly config: MessagingConfig,
    /** The longest wait for a first reply, for calls without a `timeoutMs` of their own. */
    readonly timeoutMs: number | undefined,
    /** The address of a client that has only one. */
    readonly server: Address | undefined,
    readonly gateway: () => Gateway,
  ) {}

  /** A channel's responder may have nothing to say before the upload has ended. */
  waitMsFor(interaction: Interaction): number | undefined {
    return interaction === 'request-channel' ? 0 : this.timeoutMs;
  }

  get logger(): Settings['logger'] {
    return this.config.settings.logger;
  }

  get isHeld(): boolean {
    return Boolean(this.holds?.size);
  }

  /**
   * For a call that no connection knows of. Closing waits until the function that this returns is called.
   * @param onClosed Hears that it has waited in vain.
   */
  holdOpen(onClosed: (error: RSocketError) => void): () => void {
    let release: () => void;
    const hold = new Promise<void>((resolve) => (release = resolve));
    (this.holds ??= new Map()).set(hold, onClosed);
    return () => {
      this.holds!.delete(hold);
      release();
    };
  }

  /** Waits for those calls, for up to the grace period. One interceptor may lead to the next. */
  async whenReleased(): Promise<void> {
    let isLate = false;
    let timer: Timer | undefined;
    const late = new Promise(
      (resolve) => (timer = setTimeout(() => resolve((isLate = true)), this.config.settings.gracePeriodMs)),
    );
    while (this.isHeld && !isLate) await Promise.race([late, Promise.all(this.holds!.keys())]);
    clearTimeout(timer);
  }

  close(): void {
    this.closings++;
    for (const onClosed of [...(this.holds?.values() ?? [])]) onClosed(closedError());
  }
}

export function closedError(): RSocketError {
  return failure(ErrorCode.CONNECTION_CLOSE, 'The client was closed.');
}
