import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { type MemoryAccount, NOTABLE_BYTES, Share, WORST_GROWTH } from './budget.js';

/**
 * Counts what a request keeps in memory while its handler runs, or says why there is no room. An event is always
 * counted, since it can't be refused: those after it wait in the peer's socket.
 */
export function holdRequest(memory: MemoryAccount, bytes: number, isEvent: boolean): RSocketError | undefined {
  if (!memory.fits(bytes, Share.BULK)) {
    const isLone = bytes >= NOTABLE_BYTES && holdsLittle(memory);
    // Large payloads stop first, so that small calls on the same connection still pass.
    const share = isEvent || bytes >= NOTABLE_BYTES ? Share.BULK : Share.CALL;
    if (!memory.makeRoom(bytes, { share, isLone, sparesOwn: isEvent })) {
      if (!isEvent) return rejectCall(memory);
      if (bytes > memory.budget.limit / 2) memory.makeLone(bytes);
    }
  }
  memory.add(bytes);
  return undefined;
}

/**
 * What a call's data or an item may take once it is decoded, if that needs a bound. Only a lone payload can be held beyond the
 * budget, and to decode another one just to reject it could fill the heap.
 */
export function roomToDecode(memory: MemoryAccount, encodedBytes: number): number | undefined {
  const { budget } = memory;
  if (encodedBytes * WORST_GROWTH < budget.limit) return undefined;
  return holdsLittle(memory) && budget.isIdleBut(memory) ? undefined : budget.limit;
}

export function rejectCall(memory: MemoryAccount): RSocketError {
  memory.onRelief('call-rejected');
  return failure(ErrorCode.REJECTED, `The call would pass this connection's share of ${memory.budget.name}.`);
}

export function refuseItem(memory: MemoryAccount): RSocketError {
  memory.onRelief('items-to-read');
  return failure(ErrorCode.CANCELED, `Decoded, an item would be over ${memory.budget.name}.`);
}

/** @param besides What is left out of the count. */
export function holdsLittle(memory: MemoryAccount, besides = 0): boolean {
  return memory.bytes - besides < memory.budget.limit / 4;
}
