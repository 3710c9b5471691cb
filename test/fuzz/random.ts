/** A seeded source of choices: a Weyl sequence, mixed by multiplication. */
export class Random {
  constructor(private state: number) {}

  /** From 0 to `bound` - 1. */
  below(bound: number) {
    let mixed = (this.state = (this.state + 0x9e3779b9) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return Math.floor((((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32) * bound);
  }

  oneIn(odds: number) {
    return this.below(odds) === 0;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  /** From 0 to `max`, with small sizes as likely as large ones. */
  size(max: number) {
    return this.below(Math.min(max + 1, 2 ** (1 + this.below(Math.log2(max + 1) + 1))));
  }

  bytes(length: number) {
    const bytes = Buffer.alloc(length);
    for (let at = 0; at < length; at++) bytes[at] = this.below(256);
    return bytes;
  }

  /** The same bytes in pieces. */
  chunks(bytes: Uint8Array) {
    const largest = this.pick([1, 4, 64, bytes.length]);
    const chunks: Uint8Array[] = [];
    for (let at = 0; at < bytes.length;) chunks.push(bytes.subarray(at, (at += 1 + this.below(largest))));
    return chunks;
  }

  /** A copy with a few bytes changed, added or taken out. */
  mutate(original: Uint8Array) {
    let bytes = Buffer.from(original);
    do {
      const at = this.size(bytes.length);
      const kind = this.below(5);
      if (kind === 0) bytes[at] ^= 1 << this.below(8);
      else if (kind === 1) bytes[at] = this.pick([0, 1, 0x7f, 0x80, 0xff]);
      else if (kind === 2) bytes = bytes.subarray(0, this.below(bytes.length));
      else {
        const added = kind === 3 ? this.bytes(1 + this.size(8)) : Buffer.alloc(0);
        bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + this.below(3))]);
      }
    } while (this.oneIn(2));
    return bytes;
  }
}

/** What a run has done, by name. Tests assert on it, so that a generator that reaches nothing is noticed. */
export type Tally = Record<string, number>;

export function count(tally: Tally, name: string, by = 1) {
  tally[name] = (tally[name] ?? 0) + by;
}
