import { TextDecoder } from 'node:util';
import { usage } from './exit.js';

const LINE_FEED = 0x0a;
const BYTE_ORDER_MARKS: readonly [encoding: string, mark: Buffer][] = [
  ['utf-8', Buffer.of(0xef, 0xbb, 0xbf)],
  ['utf-32', Buffer.of(0xff, 0xfe, 0, 0)],
  ['utf-32', Buffer.of(0, 0, 0xfe, 0xff)],
  ['utf-16le', Buffer.of(0xff, 0xfe)],
  ['utf-16be', Buffer.of(0xfe, 0xff)],
];

/**
 * The lines of a file or a pipe as they arrive, without their ends: LF, CRLF or CR. This is the one place where input
 * becomes text. A byte-order mark decides the encoding; without one nothing is guessed.
 */
export async function* textLines(
  input: AsyncIterable<Buffer>,
  label: string,
  encoding: string,
): AsyncGenerator<string> {
  let decoder: LineDecoder | undefined;
  let head: Buffer = Buffer.alloc(0);
  for await (const chunk of input) {
    if (decoder) {
      yield* decoder.push(chunk);
      continue;
    }
    head = Buffer.concat([head, chunk]);
    if (BYTE_ORDER_MARKS.some(([, mark]) => mark.length > head.length && mark.indexOf(head) === 0)) continue;
    decoder = new LineDecoder(head, label, encoding);
    yield* decoder.push(head);
  }
  if (!decoder) yield* (decoder = new LineDecoder(head, label, encoding)).push(head);
  yield* decoder.end();
}

class LineDecoder {
  private readonly decoder: TextDecoder;
  private unfinished = '';
  private lineNumber = 1;
  private endedInReturn = false;

  constructor(
    head: Buffer,
    private readonly label: string,
    fallback: string,
  ) {
    const encoding = BYTE_ORDER_MARKS.find(([, mark]) => mark.equals(head.subarray(0, mark.length)))?.[0] ?? fallback;
    if (encoding === 'utf-32') throw usage(`${label} is in UTF-32. Save it as UTF-8 or UTF-16.`);
    this.decoder = new TextDecoder(encoding, { fatal: true });
  }

  /** Decodes a line at a time, so that an error can say which. */
  *push(chunk: Buffer): Generator<string> {
    // In little-endian order a line feed has a byte after it.
    const lineFeedBytes = this.decoder.encoding === 'utf-16le' ? 2 : 1;
    for (let start = 0; start < chunk.length;) {
      const at = chunk.indexOf(LINE_FEED, start);
      const end = at < 0 ? chunk.length : at + lineFeedBytes;
      yield* this.split(this.decode(chunk.subarray(start, end)));
      start = end;
    }
  }

  *end(): Generator<string> {
    yield* this.split(this.decode(undefined));
    if (this.unfinished) yield this.finishLine();
  }

  private decode(bytes: Buffer | undefined): string {
    try {
      return this.decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      throw this.notText(`is not valid ${this.decoder.encoding.toUpperCase()}`, 'windows-1252');
    }
  }

  private *split(text: string): Generator<string> {
    if (text === '') return;
    const parts = (this.endedInReturn ? text.replace(/^\n/, '') : text).split(/\r\n?|\n/);
    this.endedInReturn = text.endsWith('\r');
    for (const [index, part] of parts.entries()) {
      if (index > 0) yield this.finishLine();
      if (part.includes('\0'))
        throw this.notText('has a zero byte, as UTF-16 without a byte-order mark has', 'utf-16le');
      this.unfinished += part;
    }
  }

  private finishLine(): string {
    // Files that were joined keep their marks.
    const line = this.unfinished.replace(/^\uFEFF/, '');
    this.unfinished = '';
    this.lineNumber++;
    return line;
  }

  private notText(problem: string, example: string): Error {
    const advice = `Name its encoding, as in --encoding ${example}, or send data as it is with --rawInput.`;
    return usage(`Line ${this.lineNumber} of ${this.label} ${problem}. ${advice}`);
  }
}
