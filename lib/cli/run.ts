import { Arguments } from './arguments.js';
import { bench } from './bench.js';
import { call } from './call.js';
import { echo } from './echo.js';
import { Exit, ExitCode, exitFor } from './exit.js';
import { helpFor, version } from './help.js';
import { list } from './list.js';
import { Sources } from './sources.js';
import { type Io, Terminal } from './terminal.js';

const COMMANDS = { call, bench, echo, list };

/** Runs the command line, and gives its exit code once its output has been taken. Never rejects. */
export async function run(argv: readonly string[], io: Io): Promise<number> {
  const terminal = new Terminal(io);
  let exit = await execute(argv, terminal).then(() => undefined, exitFor);
  if (exit?.message) terminal.report(exit.message);
  try {
    await terminal.flush();
    terminal.signal.throwIfAborted();
  } catch (error) {
    if (exit) return exit.code;
    exit = exitFor(error);
    if (exit.message) terminal.report(exit.message);
  }
  return exit?.code ?? ExitCode.OK;
}

async function execute(argv: readonly string[], terminal: Terminal): Promise<void> {
  const args = new Arguments(argv);
  if (args.has('help')) return terminal.print(`${helpFor(args.command)}\n`);
  if (args.has('version')) return terminal.print(`${version()}\n`);

  const sources = new Sources(args, terminal.io);
  const timeoutMs = args.duration('timeout');
  const timeOut = (): void =>
    terminal.stop(new Exit(ExitCode.TIMEOUT, `Gave up after --timeout ${timeoutMs! / 1000}.`));
  const deadline = timeoutMs && setTimeout(timeOut, timeoutMs);
  try {
    await COMMANDS[args.command]({ args, sources, terminal });
  } finally {
    clearTimeout(deadline);
    sources.close();
  }
}
