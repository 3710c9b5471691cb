import { decodeUtf8Strict } from '../../frames/utf8.js';
import type { MemoryBudget } from '../../protocol/memory/budget.js';
import { jsonBytesOf, MAX_KEY_BYTES, MAX_KEYS } from './format.js';
import { TableMemory } from './table-memory.js';

export type Members = Record<string, unknown>;

/** The keys of an object, as a receiver fills it. */
export class ReceivedShape {
  readonly keys: readonly string[];
  /** Whether a key is also one of `Object.prototype`, such as `__proto__`, and so must not be assigned to. */
  readonly shadows: boolean;
  readonly jsonBytes: number;
  private Maker: (new () => Members) | undefined = undefined;
  /** Keeps the hidden classes of these objects alive. */
  private model: Members | undefined = undefined;
  private wasUsed = false;

  /** @param definition The keys as they were sent. Throws if they are malformed. */
  constructor(readonly definition: Uint8Array) {
    this.keys = readKeys(definition);
    this.jsonBytes = jsonBytesOf(this.keys);
    this.shadows = this.keys.some((key) => key in Object.prototype);
  }

  /** An empty plain object. */
  create(): Members {
    if (this.Maker) return new this.Maker();
    if (this.wasUsed) this.prepare();
    this.wasUsed = true;
    return {};
  }

  /** With a constructor of its own, each key leads to one hidden class, and the members lie inside the object. */
  private prepare(): void {
    // Debuggers and V8's messages show the constructor's name.
    const { Object: Maker } = { Object: function (): void {} };
    Maker.prototype = Object.prototype;
    this.Maker = Maker as unknown as new () => Members;
    this.model = new this.Maker();
    for (const key of this.keys) defineMember(this.model, key, null);
  }
}

export function defineMember(object: Members, key: string, value: unknown): void {
  Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
}

/** Saves reading the keys that each message brings. A label only says where to look: the bytes are always compared. */
export class ReceivedShapes {
  private readonly byLabel = new Map<number, ReceivedShape>();
  private readonly memory: TableMemory;

  constructor(budget: MemoryBudget) {
    this.memory = new TableMemory(budget);
  }

  find(label: number, bytes: Uint8Array, start: number, end: number): ReceivedShape {
    const known = this.byLabel.get(label);
    if (known && isSame(known.definition, bytes, start, end)) return known;
    const shape = new ReceivedShape(new Uint8Array(bytes.subarray(start, end)));
    if (this.memory.add(shape.keys.length, end - start)) {
      this.byLabel.set(label, shape);
    } else {
      this.byLabel.clear();
      this.memory.clear();
    }
    return shape;
  }
}

function isSame(known: Uint8Array, bytes: Uint8Array, start: number, end: number): boolean {
  const { length } = known;
  if (length !== end - start) return false;
  let difference = 0;
  for (let n = 0; n < length; n++) difference |= known[n] ^ bytes[start + n];
  return difference === 0;
}

function readKeys(definition: Uint8Array): string[] {
  const names = Object.create(null) as Members;
  let count = 0;
  for (let at = 0; at < definition.length;) {
    const size = definition[at++];
    if (size > MAX_KEY_BYTES || at + size > definition.length || ++count > MAX_KEYS)
      throw new SyntaxError('A shape is malformed.');
    names[decodeUtf8Strict(definition.subarray(at, (at += size)))] = null;
  }
  // Strings that have been keys are the engine's own copies, which it finds quickest.
  const keys = Object.keys(names);
  if (keys.length < count || /^\d+$/.test(keys[0] ?? ''))
    throw new SyntaxError('A shape repeats a key, or has an index.');
  return keys;
}
