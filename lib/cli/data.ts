import type { Format } from '../messaging/codecs/codec-registry.js';
import { encodeValue } from '../messaging/codecs/values.js';
import { messageOf } from '../protocol/errors.js';
import { usage } from './exit.js';
import { isWrittenAsText } from './formats.js';
import type { Source } from './sources.js';
import { findJsonFault, parseExactly } from './typed-json.js';

/** Turns what the user gave into data of one MIME type. */
export class DataEncoder {
  constructor(
    private readonly format: Format,
    private readonly options: { rawInput?: boolean; encodeStrings?: boolean } = {},
  ) {}

  /** All of a source, as one value. */
  async whole(source: Source): Promise<Uint8Array> {
    if (this.options.rawInput || !isWrittenAsText(this.format)) return source.bytes();
    return this.encode(await source.text(), source.label);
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
        if (line.trim() !== '') yield this.encode(line, source.label, lineNumber);
      }
    }
  }

  /** JSON goes out as it was typed, or as CBOR. Other text goes out bare, as Spring sends a string. */
  encode(text: string, label: string, lineNumber?: number): Uint8Array {
    const { format } = this;
    if (!format.family || text === '') return Buffer.from(text);
    const fault = findJsonFault(text);
    if (fault && /^\s*[{[]/.test(text)) {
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
