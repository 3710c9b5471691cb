import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { type MemoryAccount, NOTABLE_BYTES, Share } from './budget.js';

/**
 * Counts what a request keeps in memory while its handler runs, or says why there is no room. An event is always
 * counted, since it can't be refused: those after it wait in the peer's socket.
 */
export function holdRequest(memory: MemoryAccount, bytes: number, isEvent: boolean): RSocketError | undefined {
  if (!memory.fits(bytes, Share.BULK)) {
    const isLone = bytes >= NOTABLE_BYTES && memory.bytes < memory.budget.limit / 4;
    // Large payloads stop first, so that small calls on the same connection still pass.
    const share = isEvent || bytes >= NOTABLE_BYTES ? Share.BULK : Share.CALL;
    if (!memory.makeRoom(bytes, { share, isLone, sparesOwn: isEvent }) && !isEvent) {
      memory.onRelief('call-rejected');
      return failure(ErrorCode.REJECTED, `The call would pass this connection's share of ${memory.budget.name}.`);
    }
  }
  memory.add(bytes);
  return undefined;
}
