import { type MemoryBudget, WORST_GROWTH } from '../../protocol/memory/budget.js';

/** Decoded objects usually take so many times their encoded size. */
const USUAL_GROWTH = 3;
const OBJECT_BYTES = 56;
const MEMBER_BYTES = 16;
const BYTES_OVERHEAD = 256;

/** What a decoded value takes in memory. Measuring takes a walk, so while the budget is far from full it is guessed. */
export function footprintOf(value: unknown, encodedBytes: number, budget: MemoryBudget): number {
  // Text that is made of a compact message is longer than that.
  if (typeof value === 'string' && value.length > encodedBytes) return 2 * value.length;
  if (typeof value === 'string') return encodedBytes + (encodedBytes > value.length + 80 ? value.length : 0);
  if (typeof value !== 'object' || value === null) return encodedBytes;
  // Bytes may be a part of a network chunk, and keep all of it alive.
  if (ArrayBuffer.isView(value)) return BYTES_OVERHEAD + value.buffer.byteLength;
  const isSafe = budget.used + encodedBytes * WORST_GROWTH < budget.limit / 16;
  return isSafe ? encodedBytes * USUAL_GROWTH : Math.max(encodedBytes, measure(value, encodedBytes));
}

/**
 * What any value takes, about. It calls no getter of a class, and no `toJSON`.
 * @param maxObjects Bounds the walk of a value that has circles or shared parts.
 */
export function measure(root: unknown, maxObjects: number): number {
  const open = [root];
  let bytes = 0;
  const count = (value: unknown): void => {
    bytes += MEMBER_BYTES;
    if (typeof value === 'string') bytes += MEMBER_BYTES + value.length;
    else if (ArrayBuffer.isView(value)) bytes += BYTES_OVERHEAD + value.byteLength;
    else if (typeof value === 'object' && value !== null) open.push(value);
  };
  count(open.pop());
  for (let left = maxObjects; open.length > 0 && left > 0; left--) {
    const object = open.pop() as object;
    bytes += OBJECT_BYTES;
    if (Array.isArray(object)) object.forEach(count);
    else for (const name of Object.keys(object)) count(Object.getOwnPropertyDescriptor(object, name)!.value);
  }
  return bytes;
}
