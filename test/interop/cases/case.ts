import type { Call } from '../harness/contract.js';
import type { Stage } from '../harness/stage.js';

/** Cases by name. Each runs with this library as the client, and again with it as the server. */
export type Cases = Record<string, (stage: Stage) => Promise<void>>;

export const echo = (data: string): Call => ({ model: 'response', route: 'echo', data });

export const numbers = (last: number): string[] => Array.from({ length: last }, (_, index) => String(index + 1));

/** ASCII text without repeats, so that a piece that is lost, doubled or out of place shows. */
export function prose(bytes: number, start = 'p'): string {
  let text = start;
  for (let number = 1; text.length < bytes; number++) text += ` ${number}`;
  return text.slice(0, bytes);
}
