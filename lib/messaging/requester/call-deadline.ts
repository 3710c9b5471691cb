import { MAX_UINT31 } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { whenAborted } from '../../protocol/abort-listeners.js';
import type { RSocketError } from '../../protocol/errors.js';
import type { Timer } from '../../protocol/scheduler.js';
import { cancellation } from '../telemetry.js';

/** Ends a call when its time is up or its signal aborts. */
export class CallDeadline {
  private timer: Timer | undefined;
  private stopListening: (() => void) | undefined;

  constructor(
    private readonly route: string,
    private readonly onExpired: (error: RSocketError) => void,
  ) {}

  /** A signal that has already aborted ends the call before this returns. */
  start(timeoutMs: number, signal: AbortSignal | undefined): void {
    const subject = (): string => `The call to ${quote(this.route)}`;
    if (timeoutMs > 0 && timeoutMs <= MAX_UINT31) {
      this.timer = setTimeout(() => {
        const message = `${subject()} took longer than timeoutMs (${timeoutMs}).`;
        this.onExpired(cancellation(message, timeoutError(message)));
      }, timeoutMs);
    }
    if (!signal) return;
    const onAbort = (): void => this.onExpired(cancellation(`${subject()} was aborted.`, signal.reason));
    if (signal.aborted) onAbort();
    else this.stopListening = whenAborted(signal, onAbort);
  }

  stopTimer(): void {
    clearTimeout(this.timer);
  }

  stop(): void {
    this.stopTimer();
    this.stopListening?.();
  }
}

/** What `AbortSignal.timeout()` gives as its reason. React Native may have no DOMException. */
function timeoutError(message: string): Error {
  const name = 'TimeoutError';
  return typeof DOMException === 'function'
    ? new DOMException(message, name)
    : Object.assign(new Error(message), { name });
}
