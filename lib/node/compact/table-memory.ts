import type { MemoryBudget } from '../../protocol/memory/budget.js';

const MAX_BYTES = 2 * 1024 * 1024;
const SHAPE_BYTES = 512;
/** A key's string, and its node in a tree or V8's hidden class for it. */
const KEY_BYTES = 160;

/** What one table of shapes takes of the memory budget. A table is only a cache, and empties itself when it is full. */
export class TableMemory {
  private readonly maxBytes: number;
  private bytes = 0;

  constructor(private readonly budget: MemoryBudget) {
    this.maxBytes = Math.min(MAX_BYTES, budget.limit / 64);
  }

  /** From 0 to 1. */
  get fullness(): number {
    return this.bytes / this.maxBytes;
  }

  /** Counts a shape if there is room for it. */
  add(keys: number, definitionBytes: number): boolean {
    const bytes = footprintOfShape(keys, definitionBytes);
    if (this.bytes + bytes > this.maxBytes) return false;
    this.bytes += bytes;
    this.budget.cached += bytes;
    return true;
  }

  clear(): void {
    this.budget.cached -= this.bytes;
    this.bytes = 0;
  }
}

function footprintOfShape(keys: number, definitionBytes: number): number {
  return SHAPE_BYTES + keys * KEY_BYTES + 3 * definitionBytes;
}
