const SLOTS = 256;
const NAMED_CHARS = 32;
/** So much waste is put up with, in messages of `UNIT_BYTES`, so that new shapes can be learnt. */
const MAX_DEBT = 128;
const UNIT_BYTES = 256;
/** A message that is wasted costs several times what one that suits gains. */
const REPAID = 1 / 8;
/** Then one message in so many tries the compact encoding again. */
const RETRY_AFTER = 255;

/** Learns which routes carry data that the compact encoding does not suit, so that theirs goes straight to JSON. */
export class RouteFitness {
  private readonly debts = new Float32Array(SLOTS);
  private readonly skips = new Uint8Array(SLOTS);
  private lastRoute = '';
  private lastSlot = 0;

  /** A route counts up to its first digit, since the rest is likely an id. */
  slotOf(route: string): number {
    if (route === this.lastRoute) return this.lastSlot;
    let hash = 0;
    for (let at = 0; at < route.length && at < NAMED_CHARS; at++) {
      const code = route.charCodeAt(at);
      if (code >= 0x30 && code <= 0x39) break;
      hash = (Math.imul(hash, 31) + code) | 0;
    }
    this.lastRoute = route;
    return (this.lastSlot = (hash ^ (hash >>> 11)) & (SLOTS - 1));
  }

  /** Whether the next message should go as JSON. */
  skip(slot: number): boolean {
    if (this.skips[slot] === 0) return false;
    this.skips[slot]--;
    return true;
  }

  onEncoded(slot: number, bytes: number, wasWasted: boolean): void {
    const weight = 1 + bytes / UNIT_BYTES;
    const debt = this.debts[slot] + (wasWasted ? weight : -weight * REPAID);
    if (debt > MAX_DEBT) this.skips[slot] = RETRY_AFTER;
    this.debts[slot] = Math.max(0, Math.min(MAX_DEBT, debt));
  }
}
