const FIRST_BYTES = 256 * 1024;
const MIN_BYTES = 32 * 1024;
const MAX_BYTES = 64 * 1024 * 1024;
/** How long a small frame may have to wait behind large ones, beyond the link's own round trip. */
const DELAY_MS = 50;
/** After a pause this long, the link may have changed, and is measured afresh. */
const IDLE_MS = 250;

/**
 * Bounds the bytes of large payloads that are under way. The kernel takes megabytes, which nothing can overtake, and
 * Node can't make its buffer smaller. So echoes of KEEPALIVE measure the link, and it is given what it carries in a moment.
 */
export class FlightWindow {
  sent = 0;
  private size = FIRST_BYTES;
  private asked = 0;
  private arrived = 0;
  private activeAt = 0;
  private fastestMs = Infinity;

  /** To be called before large payloads are sent after there were none. */
  begin(): void {
    const now = performance.now();
    const wasIdle = now - this.activeAt > IDLE_MS;
    this.activeAt = now;
    if (!wasIdle || this.size <= FIRST_BYTES) return;
    this.size = FIRST_BYTES;
    // What was never asked about has long arrived.
    if (this.arrived === this.asked) this.arrived = this.asked = this.sent;
  }

  get isOpen(): boolean {
    return this.sent - this.arrived < this.size;
  }

  /** Large on a fast link, where cutting a payload costs more than waiting for it. */
  get fragmentBytes(): number {
    return Math.floor(this.size / 4);
  }

  get needsEcho(): boolean {
    return (
      this.sent - this.asked >= Math.min(this.size / 4, MAX_BYTES / 64) || (!this.isOpen && this.asked < this.sent)
    );
  }

  /** A KEEPALIVE goes out. Gives what to call with its echo. */
  onAsked(): () => void {
    const { sent } = this;
    const flying = sent - this.arrived;
    const askedAt = performance.now();
    this.asked = sent;
    return () => {
      const tookMs = Math.max(0.01, (this.activeAt = performance.now()) - askedAt);
      this.arrived = Math.max(this.arrived, sent);
      this.fastestMs = Math.min(this.fastestMs, tookMs);
      if (flying === 0) return;
      const fitting = (flying * (2 * this.fastestMs + DELAY_MS)) / tookMs;
      const size = fitting > flying ? Math.max(this.size, Math.min(fitting, 8 * flying)) : (this.size + fitting) / 2;
      this.size = Math.min(MAX_BYTES, Math.max(MIN_BYTES, size));
    };
  }
}
