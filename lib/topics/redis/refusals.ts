// What an error reply of Redis means for the command that got it.
import { messageOf } from '../../protocol/errors.js';
import type { Address } from './layout.js';

/** Starts the error replies of the store's own scripts. */
export const OWN_REFUSAL = 'RSOCKET';

export type Refusal =
  /** Waiting does not help: the user lacks a right, the server is too old, or the topic can't take the command. */
  | { kind: 'lasting'; message: string }
  /** The server is no longer the master. */
  | { kind: 'demoted' }
  /** The key's slot belongs to another server, or is on its way to one. */
  | { kind: 'moved' | 'moving' }
  /** This one command is for another server. */
  | { kind: 'ask'; address: Address }
  /** Any other, such as a full disk or a full memory. */
  | { kind: 'passing' };

/** Redis 6.2 puts words of its own before an error that arose within a script, so these match anywhere. */
const LASTING =
  /\b(NOPERM|WRONGTYPE|CROSSSLOT|ACL failure|executing the script can't|unknown (Redis )?command|syntax error)/i;
const DEMOTED = /\b(READONLY|MASTERDOWN)\b/;
const ASK = /^ASK \d+ (.*):(\d+)$/;

export function refusalOf(reply: string): Refusal {
  if (reply.startsWith(OWN_REFUSAL)) return { kind: 'lasting', message: reply.slice(OWN_REFUSAL.length + 1) };
  if (LASTING.test(reply)) return { kind: 'lasting', message: `Redis has refused: ${reply}` };
  if (DEMOTED.test(reply)) return { kind: 'demoted' };
  if (reply.startsWith('MOVED ')) return { kind: 'moved' };
  if (reply.startsWith('TRYAGAIN')) return { kind: 'moving' };
  const ask = ASK.exec(reply);
  return ask ? { kind: 'ask', address: { host: ask[1], port: Number(ask[2]) } } : { kind: 'passing' };
}

/** Whether Redis has answered, rather than the connection having failed. */
export function isReply(error: unknown): error is Error {
  return (error as Error | undefined)?.name === 'ReplyError';
}

/** Redis repeats the arguments of a command that it doesn't know, and those may be a password or an item. */
export function reasonOf(error: unknown): string {
  return messageOf(error).replace(/, with args beginning with.*/s, '');
}
