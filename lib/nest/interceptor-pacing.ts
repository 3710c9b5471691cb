/** Most items that may be inside the interceptors at once. */
const MAX_INSIDE = 256;
const MIN_PATIENCE_MS = 10;
const MAX_PATIENCE_MS = 5000;

/**
 * Lets items into a call's interceptors only as fast as they come out.
 *
 * An interceptor may delay an item or drop it, and the two look the same from here. So items that have not come out
 * count against the credit until nothing has come out for twice as long as an item has ever taken.
 */
export class InterceptorPacing {
  private inside = 0;
  /** Since anything last came out. Each lets one more in, for an interceptor that collects them all. */
  private timeouts = 0;
  private hasItems = false;
  private isEntering = false;
  private waitingSince = 0;
  private patienceMs = MIN_PATIENCE_MS;
  private timer: NodeJS.Timeout | undefined;
  private onEmpty: (() => void) | undefined;

  /** @param resume Is called when an item that was not admitted may be. */
  constructor(private readonly resume: () => void) {}

  admits(demand: number): boolean {
    if (!this.onEmpty && this.inside < Math.min(MAX_INSIDE, Math.max(demand, this.timeouts))) return true;
    this.timer ??= setTimeout(() => {
      this.timeouts++;
      this.settle(0);
    }, this.patienceMs);
    return false;
  }

  /** No item enters until then. A later task replaces one that still waits. */
  whenEmpty(task: () => void): void {
    if (this.inside === 0) return task();
    this.onEmpty = task;
    this.admits(0);
  }

  beforeEntering(): void {
    this.inside++;
    this.hasItems = this.isEntering = true;
  }

  afterEntering(): void {
    this.isEntering = false;
    if (this.inside > 0) this.waitingSince ||= Date.now();
  }

  onLeft(): void {
    this.timeouts = 0;
    if (this.isEntering) {
      this.inside = this.waitingSince = 0;
      return;
    }
    if (!this.hasItems) return;
    const now = Date.now();
    const tookMs = now - (this.waitingSince || now);
    this.patienceMs = Math.min(MAX_PATIENCE_MS, Math.max(this.patienceMs, 2 * tookMs));
    this.waitingSince = this.inside > 1 ? now : 0;
    // After this item has used up its credit.
    queueMicrotask(() => this.settle(Math.max(0, this.inside - 1)));
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private settle(inside: number): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.inside = inside;
    const { onEmpty } = this;
    this.onEmpty = undefined;
    if (onEmpty) this.whenEmpty(onEmpty);
    this.resume();
  }
}
