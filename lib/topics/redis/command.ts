import { StoreAwayError } from '../store.js';
import type { Script } from './scripts.js';

export type Argument = string | number | Buffer;

/** One run of a script. It may be sent more than once, and to more than one server, so each script must bear that. */
export interface Command {
  readonly script: Script;
  /** The two keys first. */
  readonly args: [string, string, ...Argument[]];
  /** Of the items that it stores. */
  readonly bytes: number;
  /** Whether it has been sent without an answer so far. */
  mayHaveRun: boolean;
  /** Set while it follows an ASK reply. */
  isAsking: boolean;
  /** Where it waits or runs. Absent while it waits to be sent somewhere. */
  runner: { readonly name: string; isRunning(command: Command): boolean; remove(command: Command): void } | undefined;
  resolve(reply: unknown): void;
  reject(error: Error): void;
}

/** Redis did not answer in time. */
export class RedisAwayError extends StoreAwayError {
  constructor(
    message: string,
    readonly mayHaveRun: boolean,
  ) {
    super(message);
  }
}
