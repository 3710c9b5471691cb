import { types } from 'node:util';
import { throwCircle } from './circle.js';
import {
  ARRAY,
  FALSE,
  JSON_TEXT,
  MARK,
  MAX_DEPTH,
  MAX_ITEMS,
  MAX_KEY_BYTES,
  MAX_KEYS,
  MAX_SHAPES,
  MAX_SHAPES_BYTES,
  NULL,
  OBJECT,
  SHAPE_HEAD_BYTES,
  TRUE,
} from './format.js';
import { MessageBuffer } from './message-buffer.js';
import type { SentShape, SentShapes } from './sent-shapes.js';

export type Stringify = (value: unknown) => string | undefined;

/** What a call of `JSON.stringify` costs, as the bytes that could be encoded in that time. */
const DETOUR_BYTES = 64;
/** The same for each byte of a new shape. */
const DEFINING_COST = 8;
/** No byte of a value stands for more of JSON, as one for `false,` or a control character does. */
const JSON_PER_BYTE = 6;

/**
 * Writes what `JSON.stringify` would, in the compact encoding. It takes the same steps, so each getter and `toJSON`
 * runs once and in its turn. A part that has no compact form goes as JSON inside the message.
 */
export class Encoder {
  /** While a getter or a `toJSON` runs, which may send something itself. */
  isBusy = false;
  /** Of the last message: whether JSON would have been as quick, and how long it could be at most. */
  wasWasted = false;
  mostJsonBytes = 0;
  private readonly out = new MessageBuffer();
  private readonly used: SentShape[] = [];
  private usedCount = 0;
  /** The arrays and objects that are open, and the key of each in the one before. */
  private readonly path: (object | undefined)[] = new Array<undefined>(MAX_DEPTH + 1).fill(undefined);
  private readonly pathKeys: (string | number)[] = new Array<string>(MAX_DEPTH + 1).fill('');
  private message = 0;
  private stringify: Stringify = JSON.stringify;
  private shapesBytes = 0;
  /** Of the shapes of open objects, which may need as much each. */
  private openBytes = 0;
  private keyBytes = 0;
  private wastedBytes = 0;
  /** The message, if none of it has a compact form. */
  private wholeJson: string | undefined;

  constructor(private readonly shapes: SentShapes) {}

  /** Gives what `stringify` gives where no part has a compact form, and throws what it throws. */
  encode(value: object, stringify: Stringify): Uint8Array | string | undefined {
    const { out, shapes } = this;
    const { definedBytes } = shapes;
    this.isBusy = this.wasWasted = true;
    this.stringify = stringify;
    this.message++;
    this.usedCount = this.shapesBytes = this.openBytes = this.keyBytes = this.wastedBytes = 0;
    try {
      const gap = out.tagWithGap(MARK);
      if (!this.value(value, '', 0)) return undefined;
      if (this.wholeJson !== undefined) return this.wholeJson;
      out.setUint16(gap, this.shapesBytes);
      for (let n = 0; n < this.usedCount; n++) out.append(this.used[n].definition);
      this.wasWasted = 2 * (this.wastedBytes + (shapes.definedBytes - definedBytes) * DEFINING_COST) > out.length;
      this.mostJsonBytes = JSON_PER_BYTE * out.length + this.keyBytes;
      return out.take();
    } finally {
      for (let depth = 0; this.path[depth]; depth++) this.path[depth] = undefined;
      out.discard();
      this.wholeJson = undefined;
      this.isBusy = false;
    }
  }

  /** False if JSON leaves such a value out. */
  private value(value: unknown, key: string | number, depth: number): boolean {
    if (typeof value === 'string') {
      this.out.string(value);
    } else if (typeof value === 'number') {
      this.number(value, depth);
    } else if (typeof value === 'boolean') {
      this.out.tag(value ? TRUE : FALSE);
    } else if (value === null) {
      this.out.tag(NULL);
    } else {
      if (value === undefined || typeof value === 'symbol') return false;
      const { toJSON } = value as { toJSON?: unknown };
      return this.converted(typeof toJSON === 'function' ? toJSON.call(value, String(key)) : value, key, depth);
    }
    return true;
  }

  /** For a value whose `toJSON` has had its turn. */
  private converted(value: unknown, key: string | number, depth: number): boolean {
    if (typeof value === 'function') return false;
    if (typeof value !== 'bigint' && (typeof value !== 'object' || value === null)) return this.value(value, '', depth);
    if (typeof value === 'object') this.enter(value, key, depth);
    if (typeof value === 'bigint' || depth >= MAX_DEPTH) this.json(value, depth);
    else if (Array.isArray(value)) this.array(value, depth);
    else this.object(value as Record<string, unknown>, depth);
    return true;
  }

  private enter(object: object, key: string | number, depth: number): void {
    const { path, pathKeys } = this;
    path[depth] = object;
    pathKeys[depth] = key;
    for (let n = 0; n < depth; n++) {
      if (path[n] === object) throwCircle(path.slice(n, depth) as object[], pathKeys.slice(n + 1, depth + 1));
    }
  }

  private number(value: number, depth: number): void {
    if ((value | 0) === value) this.out.integer(value | 0);
    else if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) this.out.float(value);
    // What becomes of its digits is for the option `largeIntegers` of each end to say.
    else if (Number.isFinite(value)) this.json(value, depth);
    else this.out.tag(NULL);
  }

  private array(items: unknown[], depth: number): void {
    const { length } = items;
    if ((length & MAX_ITEMS) !== length) return this.json(items, depth);
    this.out.tagWithUint24(ARRAY, length);
    for (let n = 0; n < length; n++) if (!this.value(items[n], n, depth + 1)) this.out.tag(NULL);
  }

  private object(object: Record<string, unknown>, depth: number): void {
    const prototype: unknown = Object.getPrototypeOf(object);
    if (prototype !== Object.prototype && isSpecial(object)) return this.json(object, depth);
    const keys = Object.keys(object);
    let shape = this.hasRoom(depth) ? this.shapes.find(keys) : undefined;
    if (!shape) return this.json(object, depth);
    const { length: size } = shape.definition;
    const gap = this.out.tagWithGap(OBJECT);
    let kept: string[] | undefined;
    let n = 0;
    this.openBytes += size;
    // V8 reads members several times faster in a `for…in`, as long as that never meets a hash table.
    if (prototype !== null) {
      for (const key in object) {
        if (key !== keys[n]) break;
        if (this.value(object[key], key, depth + 1)) kept?.push(key);
        else kept ??= keys.slice(0, n);
        n++;
      }
    }
    for (; n < keys.length; n++) {
      if (this.value(object[keys[n]], keys[n], depth + 1)) kept?.push(keys[n]);
      else kept ??= keys.slice(0, n);
    }
    this.openBytes -= size;
    this.keyBytes += shape.jsonBytes;
    if (kept) shape = this.shapes.findPart(kept);
    if (shape.message !== this.message) this.use(shape);
    this.out.setUint16(gap, shape.index);
  }

  /** Whether the message can take one more shape, beside those of the objects that are open. */
  private hasRoom(depth: number): boolean {
    const largest = SHAPE_HEAD_BYTES + MAX_KEYS * (1 + MAX_KEY_BYTES);
    return this.usedCount + depth < MAX_SHAPES && this.shapesBytes + this.openBytes + largest <= MAX_SHAPES_BYTES;
  }

  private use(shape: SentShape): void {
    shape.message = this.message;
    shape.index = this.usedCount;
    this.used[this.usedCount++] = shape;
    this.shapesBytes += shape.definition.length;
  }

  private json(value: unknown, depth: number): void {
    // The wrapper keeps a `toJSON` from being looked for, or called, a second time.
    const text = this.stringify({ toJSON: () => value })!;
    this.wastedBytes += DETOUR_BYTES + text.length;
    if (depth === 0) this.wholeJson = text;
    else this.out.utf8(JSON_TEXT, text);
  }
}

/** JSON unwraps a boxed value, and the keys of a typed array are many to list. */
function isSpecial(object: object): boolean {
  return ArrayBuffer.isView(object) || types.isBoxedPrimitive(object);
}
