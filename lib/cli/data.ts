import type { Format } from '../messaging/codecs/codec-registry.js';
import { encodeValue } from '../messaging/codecs/values.js';
import { messageOf } from '../protocol/errors.js';
import { usage } from './exit.js';
import { isWrittenAsText } from './formats.js';
import type { Source } from './sources.js';
import { findJsonFault, parseExactly } from './typed-json.js';

/** Windows' cmd passes single quotes on. */
const MEANT_AS_JSON = /^\s*'?[{[]/;
const COMMENT_OR_FENCE = /^\s*(```|\/\/|\/\*|#\s)/;

/** Turns what the user gave into data of one MIME type. */
export class DataEncoder {
  constructor(
    private readonly format: Format,
    private readonly options: { rawInput?: boolean; encodeStrings?: boolean } = {},
  ) {}

  /** All of a source, as one value. */
  async whole(source: Source): Promise<Uint8Array> {
    if (this.options.rawInput || !isWrittenAsText(this.format)) return source.bytes();
    const text = await source.text();
    if (text === '' && !source.isTyped) throw usage(`There is nothing in ${source.label}. --rawInput sends that too.`);
    return this.encode(text, source);
  }

  /** The items of a channel: one for each line that is not blank. */
  async *items(sources: readonly Source[]): AsyncGenerator<Uint8Array> {
    for (const source of sources) {
      if (this.options.rawInput || source.isTyped) {
        yield await this.whole(source);
        continue;
      }
      let lineNumber = 0;
      for await (const line of source.lines()) {
        lineNumber++;
        if (line.trim() !== '') yield this.encode(line, source, lineNumber);
      }
    }
  }

  /** JSON goes out as it was typed, or as CBOR. Other text goes out bare, as Spring sends a string. */
  private encode(text: string, { label, isTyped }: Source, lineNumber?: number): Uint8Array {
    const { format } = this;
    if (!format.family || text === '') return Buffer.from(text);
    const fault = findJsonFault(text);
    if (fault && !isTyped && COMMENT_OR_FENCE.test(text)) {
      const advice = 'Remove it, or if it is meant as text, give --dataMimeType text or --rawInput.';
      throw usage(
        `JSON has no comments or code fences, but ${lineNumber ? `line ${lineNumber} of ${label} is` : `${label} starts with`} one. ${advice}`,
      );
    }
    if (fault && MEANT_AS_JSON.test(text)) {
      const line = lineNumber ?? (text.includes('\n') ? fault.line : undefined);
      const advice = lineNumber ? 'A channel takes one whole value a line.' : '--rawInput sends data unchecked.';
      throw usage(`The JSON in ${line ? `line ${line} of ` : ''}${label} is broken: ${fault.reason}. ${advice}`);
    }
    if (!fault && format.family === 'json') return Buffer.from(text);
    try {
      return Buffer.from(encodeValue(fault ? text : parseExactly(text), format, this.options.encodeStrings === true));
    } catch (error) {
      throw usage(`Could not encode ${lineNumber ? `line ${lineNumber} of ` : ''}${label}: ${messageOf(error)}`);
    }
  }
}
