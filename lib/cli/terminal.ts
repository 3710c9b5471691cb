import type { Readable, Writable } from 'node:stream';
import type { RSocketLogger } from '../protocol/settings.js';
import { escapeControls } from './display.js';
import { Exit, ExitCode } from './exit.js';
import { Secrets } from './secrets.js';

/** What a run has of its process. */
export interface Io {
  /** Called only if input is read from it. */
  stdin(): Readable;
  readonly stdout: Writable;
  readonly stderr: Writable & { readonly isTTY?: boolean };
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Aborts on Ctrl-C, or with the reason `'SIGTERM'`. */
  readonly signal: AbortSignal;
}

const ERASE_LINE = '\r\x1b[K';

/** The output of a run, and everything that stops it early: a signal, a deadline, a reader that has gone. */
export class Terminal {
  readonly secrets: Secrets = new Secrets();
  readonly logger: RSocketLogger = {
    error: (message) => this.log(message),
    warn: (message) => this.log(message),
    debug: (message) => this.log(message),
  };
  private readonly controller = new AbortController();
  private readonly waiters = new Set<(reason: unknown) => void>();
  private showsProgress = false;
  private drained: Promise<unknown> | undefined;

  constructor(readonly io: Io) {
    const { signal, stdout, stderr } = io;
    const interrupt = (): void => this.stop(new Exit(signal.reason === 'SIGTERM' ? ExitCode.SIGTERM : ExitCode.SIGINT));
    if (signal.aborted) interrupt();
    signal.addEventListener('abort', interrupt);
    stdout.on('error', (error) => this.onOutputError(error));
    // Without its log the call can still do its work.
    stderr.on('error', () => undefined);
  }

  /** Its reason is an `Exit`. */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  stop(exit: Exit): void {
    this.controller.abort(exit);
    for (const reject of this.waiters) reject(this.signal.reason);
  }

  /** Rejects as soon as the run is stopped. Unlike `Promise.race`, it keeps nothing once the work has settled. */
  unlessStopped<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.signal.aborted) reject(this.signal.reason);
      this.waiters.add(reject);
      void work.then(resolve, reject).then(() => this.waiters.delete(reject));
    });
  }

  print(output: string | Uint8Array): void {
    this.io.stdout.write(output);
  }

  /** One line on standard error, which may hold a peer's text. */
  log(message: string): void {
    this.endProgress();
    this.io.stderr.write(`${escapeControls(this.secrets.hide(message))}\n`);
  }

  /** A line that says which program of a pipeline it is from. */
  report(message: string): void {
    this.log(`nestjs-rsocket: ${message}`);
  }

  /** On a terminal each one replaces the last. */
  progress(text: string): void {
    const { stderr } = this.io;
    stderr.write(stderr.isTTY ? `${ERASE_LINE}${text}` : `${text}\n`);
    this.showsProgress = stderr.isTTY === true;
  }

  endProgress(): void {
    if (this.showsProgress) this.io.stderr.write(ERASE_LINE);
    this.showsProgress = false;
  }

  /** Something to wait for if a reader is behind. */
  room(): Promise<unknown> | undefined {
    const { stdout, stderr } = this.io;
    if (!stdout.writableNeedDrain && !stderr.writableNeedDrain) return undefined;
    return (this.drained ??= this.flush().finally(() => (this.drained = undefined)));
  }

  /** Waits until all that was written has been taken. */
  flush(): Promise<unknown> {
    const { stdout, stderr } = this.io;
    const flushed = [stdout, stderr].map(async (stream) => {
      if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
      if (stream === stdout && stream.errored) this.onOutputError(stream.errored);
    });
    return this.unlessStopped(Promise.all(flushed));
  }

  private onOutputError({ code, message }: NodeJS.ErrnoException): void {
    // A reader such as `head` has seen enough.
    if (code === 'EPIPE' || code === 'ECONNRESET') this.stop(new Exit(ExitCode.OK));
    else this.stop(new Exit(ExitCode.OUTPUT, `The output could not be written: ${message}`));
  }
}
