import type { PayloadInit } from '../../frames/frame.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import { isLargePayload } from '../link/output-queue.js';
import type { MemoryAccount, Need, Share } from '../memory/account.js';
import { nameLimit, type Settings } from '../settings.js';

const SUBJECT = 'Data that the peer has not read yet';

/** Large payloads that have been made are in memory anyway. So those of one connection count as one, for the permit. */
export function needOfOutput(share: Share, payload: PayloadInit, bytes: number, { limits }: Settings): Need {
  return { share, payloadBytes: isLargePayload(payload) ? Math.max(bytes, limits.maxPayloadBytes) : bytes };
}

/**
 * The error for a request or a single reply behind so many unsent bytes, if `maxBufferedBytes` forbids it. Towards a
 * peer with a window, only the budget does, unless the application has set that limit.
 */
export function checkUnsent(
  errorCode: number,
  unsentBytes: number,
  hasWindow: boolean,
  { limits, givenLimits }: Settings,
): RSocketError | undefined {
  if (unsentBytes <= limits.maxBufferedBytes || (hasWindow && !givenLimits.maxBufferedBytes)) return undefined;
  return failure(errorCode, `${SUBJECT} is over ${nameLimit(limits, 'maxBufferedBytes')}.`);
}

export function checkRoom(
  errorCode: number,
  memory: MemoryAccount,
  bytes: number,
  need: Need,
): RSocketError | undefined {
  if (memory.makeRoom(bytes, need)) return undefined;
  const isRequest = errorCode === ErrorCode.REJECTED;
  const subject = isRequest ? 'The request was not sent: those that wait for the peer' : SUBJECT;
  memory.onRelief(isRequest ? 'call-rejected' : 'reply-failed');
  return failure(errorCode, `${subject} would pass this connection's share of ${memory.budget.name}.`);
}
