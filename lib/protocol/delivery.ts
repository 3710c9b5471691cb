/**
 * Knows what the peer has read. Events get no answer of their own, but frames are read in order, so the echo of a
 * KEEPALIVE proves that all before it has arrived. One KEEPALIVE at a time, the checkpoint, is followed for that.
 */
export class Delivery {
  /** Hears that the checkpoint was echoed. */
  onConfirmed: (() => void) | undefined;
  private sent = 0;
  private sentAtCheckpoint = 0;
  private confirmed = 0;
  private asked = 0;
  private answered = 0;
  private checkpoint = 0;

  /** Events that may not have arrived. */
  get unconfirmed(): number {
    return this.sent - this.confirmed;
  }

  /** Whether an event has gone out since the checkpoint. */
  get needsCheckpoint(): boolean {
    return this.sent > this.sentAtCheckpoint;
  }

  get isWaiting(): boolean {
    return this.answered < this.checkpoint;
  }

  /** Whether anything was echoed on the latest transport. */
  get wasAnswered(): boolean {
    return this.answered > 0;
  }

  /** Counts an event, or an upload that no reply will follow. */
  onSent(): void {
    this.sent++;
  }

  /** @param isCheckpoint Follows this KEEPALIVE even if an earlier one is still under way. */
  onAsked(isCheckpoint: boolean): void {
    this.asked++;
    if (this.isWaiting && !isCheckpoint) return;
    this.checkpoint = this.asked;
    this.sentAtCheckpoint = this.sent;
  }

  onAnswered(): void {
    if (this.answered === this.asked || ++this.answered !== this.checkpoint) return;
    this.confirmed = this.sentAtCheckpoint;
    this.onConfirmed?.();
  }

  /** KEEPALIVE is not replayed, so what was asked on a lost transport stays unanswered. */
  onNewLink(): void {
    this.asked = this.answered = this.checkpoint = 0;
    this.sentAtCheckpoint = this.confirmed;
  }
}
