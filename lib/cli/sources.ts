import { constants, createReadStream, openSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { getSystemErrorMap, TextDecoder } from 'node:util';
import { quote } from '../frames/quote.js';
import { DEFAULT_LIMITS } from '../protocol/settings.js';
import type { Arguments } from './arguments.js';
import { asUsage, usage } from './exit.js';
import type { FlagName } from './flags.js';
import type { Io } from './terminal.js';
import { textLines } from './text-lines.js';

/** Twice what a server of ours takes by default. It stops an endless pipe, and is within the size of a string. */
const MAX_VALUE_BYTES = 2 * DEFAULT_LIMITS.maxPayloadBytes;
const STDIN = 'standard input';

/** The value of a flag: text on the command line or in the environment, or a file or pipe that is read once. */
export class Source {
  constructor(
    /** Names it in errors. */
    readonly label: string,
    private readonly content: string | (() => Readable),
    private readonly encoding: string,
  ) {}

  get isTyped(): boolean {
    return typeof this.content === 'string';
  }

  get isStdin(): boolean {
    return this.label === STDIN;
  }

  async bytes(): Promise<Uint8Array> {
    if (typeof this.content === 'string') return Buffer.from(this.content);
    const chunks: Buffer[] = [];
    for await (const chunk of this.chunks(this.content, false)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  /** The lines of a file are joined by LF, and the blank lines at its end are left out. */
  async text(): Promise<string> {
    if (typeof this.content === 'string') return this.content;
    const lines: string[] = [];
    for await (const line of textLines(this.chunks(this.content, false), this.label, this.encoding)) lines.push(line);
    while (lines.at(-1)?.trim() === '') lines.pop();
    return lines.join('\n');
  }

  /** Typed text is one line, whatever it holds. */
  async *lines(): AsyncGenerator<string> {
    if (typeof this.content === 'string') yield this.content;
    else yield* textLines(this.chunks(this.content, true), this.label, this.encoding);
  }

  private async *chunks(open: () => Readable, isOneValueALine: boolean): AsyncGenerator<Buffer> {
    let size = 0;
    try {
      for await (const chunk of open() as AsyncIterable<Buffer>) {
        if (isOneValueALine && (chunk.includes('\n') || chunk.includes('\r'))) size = 0;
        if ((size += chunk.length) > MAX_VALUE_BYTES) break;
        yield chunk;
      }
    } catch (error) {
      // Node's own message has the path in it.
      const { errno = 0, code } = error as NodeJS.ErrnoException;
      throw usage(`Could not read ${this.label}: ${getSystemErrorMap().get(errno)?.[1] ?? code}.`);
    }
    if (size > MAX_VALUE_BYTES) throw usage(`A value in ${this.label} is over ${MAX_VALUE_BYTES} bytes.`);
  }
}

/** Finds what the values of flags refer to. */
export class Sources {
  private readonly encoding: string;
  private stdinReader: FlagName | undefined;
  private readonly opened: Readable[] = [];

  constructor(
    args: Arguments,
    private readonly io: Io,
  ) {
    try {
      this.encoding = new TextDecoder(args.text('encoding')).encoding;
    } catch {
      throw usage('--encoding takes the name of an encoding, such as windows-1252, shift_jis or utf-16le.');
    }
  }

  /** Text, `@file`, `@env:NAME`, or `-` for standard input. */
  of(flag: FlagName, value: string): Source {
    if (value === '-' || value === '@-') return this.stdin(flag);
    if (!value.startsWith('@') || value.startsWith('@@')) return this.typed(`--${flag}`, value.replace(/^@/, ''));
    if (!value.startsWith('@env:')) return this.file(flag, value.slice(1));
    const name = value.slice('@env:'.length);
    const text = Object.hasOwn(this.io.env, name) ? this.io.env[name] : undefined;
    if (text === undefined) throw usage(`The environment variable that --${flag} names is not set.`);
    return this.typed(`the variable of --${flag}`, text);
  }

  file(flag: FlagName, path: string): Source {
    if (path === '-' || path === '/dev/stdin') return this.stdin(flag);
    if (/^https?:\/\//i.test(path)) throw usage(`--${flag} fetches nothing. Pipe the data in, and give --data -.`);
    const file = path.startsWith('file://') ? asUsage(() => fileURLToPath(path)) : path;
    // What looks like a path may be a password that starts with @, or a key in place of its file.
    const label = flag === 'data' || flag === 'load' ? quote(path) : `the file of --${flag}`;
    return new Source(label, () => this.keep(openFile(file)), this.encoding);
  }

  /** Ends reads that still wait for input. */
  close(): void {
    for (const stream of this.opened) stream.destroy();
  }

  private typed(label: string, text: string): Source {
    return new Source(label, text, this.encoding);
  }

  private stdin(flag: FlagName): Source {
    if (this.stdinReader) throw usage(`--${this.stdinReader} and --${flag} can't both read standard input.`);
    this.stdinReader = flag;
    return new Source(STDIN, () => this.keep(this.io.stdin()), this.encoding);
  }

  private keep(stream: Readable): Readable {
    this.opened.push(stream);
    return stream;
  }
}

/**
 * Node can't exit while a file read waits, as it does on `<(tail -f log)`. So a pipe is polled like a socket, on the
 * system that is known to report its end that way.
 */
function openFile(path: string): Readable {
  if (process.platform !== 'linux' || !statSync(path).isFIFO()) return createReadStream(path);
  return new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), readable: true, writable: false });
}
