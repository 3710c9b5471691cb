import type { Health } from './health.js';
import type { Layout, Topology } from './layout.js';
import { reasonOf } from './refusals.js';

const PAUSE_MS = 200;

/** Looks up which server holds which keys, one look at a time, until it has an answer. */
export class LayoutFinder {
  /** Absent until the first answer. */
  layout: Layout | undefined;
  private isLooking = false;
  private isDueAgain = false;
  private timer: NodeJS.Timeout | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly topology: Topology,
    private readonly health: Health,
    private readonly onLayout: (layout: Layout) => void,
  ) {}

  look(): void {
    if (this.closing.signal.aborted) return;
    this.isDueAgain = this.isLooking;
    if (this.isLooking) return;
    this.isLooking = true;
    clearTimeout(this.timer);
    this.topology.lookUp(this.closing.signal).then(
      (layout) => this.onOutcome(layout),
      (error: unknown) => this.onOutcome(undefined, error),
    );
  }

  close(): void {
    this.closing.abort();
    clearTimeout(this.timer);
  }

  private onOutcome(layout: Layout | undefined, error?: unknown): void {
    if (this.closing.signal.aborted) return;
    this.timer = setTimeout(() => this.afterPause(), PAUSE_MS);
    if (layout) {
      this.health.forget(this);
      this.onLayout((this.layout = layout));
    } else if (!this.layout) {
      // With a layout, it is its connections that say whether Redis is away, and that ask for the next look.
      this.isDueAgain = true;
      this.health.onDown(this, reasonOf(error));
    }
  }

  private afterPause(): void {
    const { pollMs } = this.topology;
    this.isLooking = false;
    if (this.isDueAgain) this.look();
    else if (pollMs) this.timer = setTimeout(() => this.look(), pollMs);
  }
}
