import type { Arguments } from './arguments.js';
import type { Sources } from './sources.js';
import type { Terminal } from './terminal.js';

/** What every part of a command works with. */
export interface Context {
  readonly args: Arguments;
  readonly sources: Sources;
  readonly terminal: Terminal;
}
