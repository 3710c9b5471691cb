import { decodeUtf8Strict } from '../../frames/utf8.js';
import { type DecodeContext, tooDeepError, tooLargeError } from '../../messaging/codecs/codec.js';
import { jsonCodec } from '../../messaging/codecs/json-codec.js';
import { isDeeper, leastDecodedBytes } from '../../messaging/codecs/json-text.js';
import {
  ARRAY,
  FALSE,
  FLOAT64,
  HEAD_BYTES,
  INT16,
  INT32,
  JSON_TEXT,
  MAX_DEPTH,
  MAX_SHAPES,
  NULL,
  OBJECT,
  SHAPE_HEAD_BYTES,
  SMALL_INTEGER,
  TRUE,
  UTF16,
  UTF8,
} from './format.js';
import { latin1Slice, ucs2Slice } from './native-text.js';
import { defineMember, type Members, type ReceivedShape, type ReceivedShapes } from './received-shapes.js';

/**
 * Short strings are cut from a stretch of the message that is decoded at once. V8 keeps the stretch alive for as long
 * as one of them, so it is short.
 */
const STRETCH_BYTES = 256;
const KEPT_SHAPES = 16;
const NOTHING = new Uint8Array(0);
const floatBytes = new DataView(new ArrayBuffer(8));

/** Reads a compact message. It trusts none of its lengths, and throws a SyntaxError if it is malformed. */
export class Decoder {
  private bytes: Uint8Array = NOTHING;
  private at = 0;
  private end = 0;
  private readonly shapes: ReceivedShape[] = [];
  private shapeCount = 0;
  private stretch = '';
  private stretchStart = 0;
  private stretchEnd = 0;
  private context: DecodeContext = { maxDepth: 0 };
  private deepest = 0;
  /** How many more values the message may announce. Each takes a byte at least. */
  private valuesLeft = 0;
  /** What the value may still take in memory. */
  private memoryLeft = 0;
  /** What its keys take as JSON, where each object repeats them. */
  private keyBytes = 0;
  private keyBytesLimit = 0;

  constructor(private readonly known: ReceivedShapes) {}

  /** @param maxJsonBytes The sender has promised that the value is no longer as JSON. */
  decode(bytes: Uint8Array, context: DecodeContext, maxJsonBytes: number): unknown {
    try {
      this.open(bytes, context, maxJsonBytes);
      const value = this.value(0);
      if (this.at !== this.end) throw malformed();
      return value;
    } finally {
      this.bytes = NOTHING;
      // The table may have dropped them, and then nothing would count them.
      if (this.shapeCount > KEPT_SHAPES) this.shapes.length = 0;
    }
  }

  /** For a part that came as JSON. */
  protected json(text: Uint8Array, depth: number): unknown {
    const { context } = this;
    if (isDeeper(text, context.maxDepth - depth)) throw tooDeepError(context.maxDepth);
    this.spend(this.isNearLimit ? leastDecodedBytes(text) : 0);
    return jsonCodec.decode(text, context);
  }

  protected array(length: number, depth: number): unknown {
    const items = new Array<unknown>(length);
    for (let n = 0; n < length; n++) items[n] = this.value(depth);
    return items;
  }

  protected object(shape: ReceivedShape, depth: number): unknown {
    const { keys } = shape;
    const object: Members = shape.create();
    if (shape.shadows) for (const key of keys) defineMember(object, key, this.value(depth));
    else for (let n = 0; n < keys.length; n++) object[keys[n]] = this.value(depth);
    return object;
  }

  protected value(depth: number): unknown {
    const { bytes } = this;
    const tag = bytes[this.skip(1)];
    if (tag < SMALL_INTEGER) return this.latin1(tag);
    if (tag < NULL) return tag - SMALL_INTEGER;
    switch (tag) {
      case NULL:
        return null;
      case FALSE:
        return false;
      case TRUE:
        return true;
      case INT16:
        return (this.uint16() << 16) >> 16;
      case INT32:
        return int32(bytes, this.skip(4));
      case FLOAT64:
        return this.float();
      case ARRAY:
        return this.array(this.enter(this.uint16() | (bytes[this.skip(1)] << 16), depth), depth + 1);
      case OBJECT:
        return this.object(this.enterShape(depth), depth + 1);
      default:
        return this.sized(tag, depth);
    }
  }

  private get isNearLimit(): boolean {
    return this.bytes.length * 32 > (this.context.maxDecodedBytes ?? Infinity);
  }

  private open(bytes: Uint8Array, context: DecodeContext, maxJsonBytes: number): void {
    const { length } = bytes;
    this.bytes = bytes;
    this.context = context;
    this.deepest = Math.min(MAX_DEPTH, context.maxDepth);
    this.valuesLeft = length;
    this.memoryLeft = context.maxDecodedBytes ?? Infinity;
    this.keyBytesLimit = maxJsonBytes;
    this.shapeCount = this.stretchEnd = this.keyBytes = 0;
    this.spend(length);
    this.at = 1;
    this.end = length;
    const shapesStart = length - this.uint16();
    if (shapesStart < HEAD_BYTES) throw malformed();
    for (this.at = shapesStart; this.at < length;) {
      if (this.shapeCount === MAX_SHAPES) throw malformed();
      const at = this.skip(SHAPE_HEAD_BYTES);
      const start = this.skip(bytes[at + 3] | (bytes[at + 4] << 8));
      this.shapes[this.shapeCount++] = this.known.find(int32(bytes, at) & 0xffffff, bytes, start, this.at);
    }
    this.at = HEAD_BYTES;
    this.end = shapesStart;
  }

  private enterShape(depth: number): ReceivedShape {
    const index = this.uint16();
    if (index >= this.shapeCount) throw malformed();
    const shape = this.shapes[index];
    this.enter(shape.keys.length, depth);
    if ((this.keyBytes += shape.jsonBytes) > this.keyBytesLimit) throw tooLongError(this.keyBytesLimit);
    return shape;
  }

  /** Checks an array or an object of so many values before it is made. */
  private enter(count: number, depth: number): number {
    if (depth >= this.deepest) throw depth >= this.context.maxDepth ? tooDeepError(this.context.maxDepth) : malformed();
    if ((this.valuesLeft -= count) < 0) throw malformed();
    this.spend(40 + 16 * count);
    return count;
  }

  private spend(bytes: number): void {
    if ((this.memoryLeft -= bytes) < 0) throw tooLargeError();
  }

  private latin1(length: number): string {
    const start = this.skip(length);
    if (start + length > this.stretchEnd) {
      this.stretchStart = start;
      this.stretchEnd = Math.min(this.end, start + STRETCH_BYTES);
      this.stretch = latin1Slice.call(this.bytes, start, this.stretchEnd);
    }
    const from = start - this.stretchStart;
    return this.stretch.substring(from, from + length);
  }

  private float(): number {
    const at = this.skip(8);
    floatBytes.setInt32(0, int32(this.bytes, at), true);
    floatBytes.setInt32(4, int32(this.bytes, at + 4), true);
    const value = floatBytes.getFloat64(0, true);
    if (!(Math.abs(value) <= Number.MAX_SAFE_INTEGER)) throw malformed();
    return value;
  }

  private sized(tag: number, depth: number): unknown {
    const { bytes } = this;
    const size = int32(bytes, this.skip(4)) >>> 0;
    const start = this.skip(size);
    if (tag === UTF16 && size % 2 === 0) return ucs2Slice.call(bytes, start, this.at);
    if (tag === UTF8) return decodeUtf8Strict(bytes.subarray(start, this.at));
    if (tag === JSON_TEXT) return this.json(bytes.subarray(start, this.at), depth);
    throw malformed();
  }

  private uint16(): number {
    const at = this.skip(2);
    return this.bytes[at] | (this.bytes[at + 1] << 8);
  }

  /** Gives the place of the next bytes, and moves past them. */
  private skip(size: number): number {
    const { at } = this;
    if (size > this.end - at) throw malformed();
    this.at = at + size;
    return at;
  }
}

function int32(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

export function tooLongError(maxPayloadBytes: number): RangeError {
  return new RangeError(`As JSON, it would be over limits.maxPayloadBytes (${maxPayloadBytes}).`);
}

function malformed(): SyntaxError {
  return new SyntaxError('Its compact encoding is malformed.');
}
