import { decodeUtf8Strict } from '../../frames/utf8.js';
import { Decoder } from './decoder.js';
import type { ReceivedShape, ReceivedShapes } from './received-shapes.js';

/** Text that is JSON already. */
class Written {
  constructor(readonly text: string) {}
}

class Transcoder extends Decoder {
  protected override json(text: Uint8Array): Written {
    return new Written(decodeUtf8Strict(text));
  }

  protected override array(length: number, depth: number): Written {
    return new Written(`[${Array.from({ length }, () => textOf(this.value(depth))).join()}]`);
  }

  protected override object({ keys }: ReceivedShape, depth: number): Written {
    return new Written(`{${keys.map((key) => `${JSON.stringify(key)}:${textOf(this.value(depth))}`).join()}}`);
  }
}

function textOf(value: unknown): string {
  return value instanceof Written ? value.text : JSON.stringify(value);
}

/** The very JSON that a compact message stands for. */
export function toJsonText(
  message: Uint8Array,
  shapes: ReceivedShapes,
  maxJsonBytes = Infinity,
  maxDecodedBytes = Infinity,
): string {
  return textOf(new Transcoder(shapes).decode(message, { maxDepth: Infinity, maxDecodedBytes }, maxJsonBytes));
}
