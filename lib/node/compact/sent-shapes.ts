import type { MemoryBudget } from '../../protocol/memory/budget.js';
import { jsonBytesOf, MAX_KEY_BYTES, MAX_KEYS, SHAPE_HEAD_BYTES } from './format.js';
import { isWellFormed } from './native-text.js';
import { TableMemory } from './table-memory.js';

/** The keys of an object, as a sender writes them. */
export interface SentShape {
  readonly definition: Uint8Array;
  readonly jsonBytes: number;
  /** The message that used it last, and its number there. */
  message: number;
  index: number;
}

/** Most nodes have one branch, which is found without a Map. */
class KeyNode {
  shape: SentShape | undefined = undefined;
  private key: string | undefined = undefined;
  private next: KeyNode | undefined = undefined;
  private others: Map<string, KeyNode> | undefined = undefined;

  find(key: string): KeyNode | undefined {
    return this.key === key ? this.next : this.others?.get(key);
  }

  add(key: string): KeyNode {
    const node = new KeyNode();
    if (this.next) (this.others ??= new Map()).set(key, node);
    else [this.key, this.next] = [key, node];
    return node;
  }
}

const SEEN_SLOTS = 256;
/** Up to here a new shape is taken at once. Beyond, it must come twice, so that rare ones don't push out the others. */
const OPEN_FULLNESS = 0.25;
const LIKE_AN_ID = /\d.*\d/;

/** The shapes that this process has sent. */
export class SentShapes {
  /** The size of all definitions so far, which take time to make. */
  definedBytes = 0;
  private root = new KeyNode();
  private readonly seen = new Int32Array(SEEN_SLOTS);
  private readonly memory: TableMemory;

  constructor(budget: MemoryBudget) {
    this.memory = new TableMemory(budget);
  }

  /** Nothing, if such an object is better sent as JSON. */
  find(keys: readonly string[]): SentShape | undefined {
    return this.known(keys) ?? (this.deserves(keys) ? this.define(keys) : undefined);
  }

  /** For a part of the keys that `find` has accepted. */
  findPart(keys: readonly string[]): SentShape {
    return this.known(keys) ?? this.define(keys);
  }

  private known(keys: readonly string[]): SentShape | undefined {
    let node: KeyNode | undefined = this.root;
    for (let n = 0; node !== undefined && n < keys.length; n++) node = node.find(keys[n]);
    return node?.shape;
  }

  private deserves(keys: readonly string[]): boolean {
    if (keys.length > MAX_KEYS || !keys.every(isPlainKey)) return false;
    if (this.memory.fullness < OPEN_FULLNESS && !keys.some((key) => LIKE_AN_ID.test(key))) return true;
    const hash = hashOf(keys);
    const slot = hash & (SEEN_SLOTS - 1);
    const wasSeen = this.seen[slot] === hash;
    this.seen[slot] = hash;
    return wasSeen;
  }

  private define(keys: readonly string[]): SentShape {
    const shape: SentShape = { definition: definitionOf(keys), jsonBytes: jsonBytesOf(keys), message: 0, index: 0 };
    this.definedBytes += shape.definition.length;
    if (this.memory.add(keys.length, shape.definition.length)) {
      keys.reduce((node, key) => node.find(key) ?? node.add(key), this.root).shape = shape;
    } else {
      this.root = new KeyNode();
      this.memory.clear();
    }
    return shape;
  }
}

/** An index is an id, and has an order of its own. `rawJSON` may be the one member of what `JSON.rawJSON` gives. */
function isPlainKey(key: string): boolean {
  const first = key.charCodeAt(0);
  if ((first >= 0x30 && first <= 0x39 && /^\d+$/.test(key)) || key === 'rawJSON') return false;
  return (key.length * 3 <= MAX_KEY_BYTES || Buffer.byteLength(key) <= MAX_KEY_BYTES) && isWellFormed(key);
}

/** FNV-1a. */
function hashOf(keys: readonly string[]): number {
  let hash = 0x811c9dc5 | 0;
  for (const key of keys) {
    for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
    hash = Math.imul(hash ^ 0xffff, 0x01000193);
  }
  return hash ^ (hash >>> 16);
}

function definitionOf(keys: readonly string[]): Uint8Array {
  const size = keys.reduce((sum, key) => sum + 1 + Buffer.byteLength(key), 0);
  const bytes = Buffer.allocUnsafe(SHAPE_HEAD_BYTES + size);
  let at = bytes.writeUInt16LE(size, bytes.writeUIntLE(hashOf(keys) >>> 8, 0, 3));
  for (const key of keys) at += 1 + (bytes[at] = bytes.write(key, at + 1));
  // A copy, since a part of Node's pool would keep all of that alive.
  return new Uint8Array(bytes);
}
