import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { BULK, CALL, type MemoryAccount } from './account.js';
import { NOTABLE_BYTES, WORST_GROWTH } from './budget.js';

/**
 * Counts what a request keeps in memory while its handler runs, or says why there is no room.
 * @param hasWaited Whether the request has waited for room instead, as events do, and all requests within a window.
 */
export function holdRequest(memory: MemoryAccount, bytes: number, hasWaited: boolean): RSocketError | undefined {
  // Large payloads stop first, so that small calls on the same connection still pass.
  if (!hasWaited && !memory.makeRoom(bytes, bytes >= NOTABLE_BYTES ? BULK : CALL)) return rejectCall(memory);
  memory.add(bytes);
  if (hasWaited) memory.keepAnyway(bytes);
  return undefined;
}

/** Whether a payload might pass the whole budget once it is decoded. What it takes shows only then. */
export function mayBeOversized(memory: MemoryAccount, encodedBytes: number): boolean {
  return encodedBytes * WORST_GROWTH >= memory.budget.limit;
}

/**
 * What a call's data or an item may take once it is decoded, if that needs a bound. The heap may not hold two oversized
 * payloads, nor one of the largest kind beside a full budget.
 * @param hasWaited Whether the payload has waited for the permit.
 */
export function roomToDecode(memory: MemoryAccount, encodedBytes: number, hasWaited = false): number | undefined {
  if (!mayBeOversized(memory, encodedBytes)) return undefined;
  const { limit, heapBytes } = memory.budget;
  const onHeap = memory.budget.used - memory.budget.undecoded;
  if (!hasWaited && !memory.isPermitOpen(encodedBytes)) return limit;
  return onHeap < limit / 4 + encodedBytes ? undefined : Math.max(limit, heapBytes * 0.75 - onHeap);
}

export function rejectCall(memory: MemoryAccount): RSocketError {
  memory.onRelief('call-rejected');
  return failure(ErrorCode.REJECTED, `The call would pass this connection's share of ${memory.budget.name}.`);
}

export function refuseItem(memory: MemoryAccount): RSocketError {
  memory.onRelief('items-to-read');
  return failure(ErrorCode.CANCELED, `Decoded, an item would be over ${memory.budget.name}.`);
}
