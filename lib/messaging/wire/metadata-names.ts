import type { ByteReader } from '../../frames/byte-reader.js';
import { toUserBytes } from '../../frames/bytes.js';
import { quote } from '../../frames/quote.js';
import { normalizeMimeType } from '../../metadata/mime-types.js';
import { messageOf, RSocketError } from '../../protocol/errors.js';
import { BoundedCache } from '../bounded-cache.js';
import { type DecodeContext, UnsendableError } from '../codecs/codec.js';
import type { CodecRegistry, Format } from '../codecs/codec-registry.js';
import { decodeRaw, decodeValue, encodeValue, isRaw, type RawKind, textOf, toSendable } from '../codecs/values.js';

/** Metadata by name. */
export type MetadataValues = Readonly<Record<string, unknown>>;

/** How the entries of one MIME type are read and written under a name. */
export interface MetadataMapping {
  mimeType: string;
  /** Skips the codec. Default: the type's codec; without one, text if the bytes are UTF-8, and else bytes. */
  as?: RawKind;
  /** Always reads an array, and writes an array as one entry for each item. Default: an array only on repeats. */
  repeated?: boolean;
  /** Also gives each member of the decoded object, or of what the function makes of it, a name of its own. */
  spread?: boolean | ((value: never) => MetadataValues);
}

/** Whether an entry is a string that was not encoded. */
export type Bareness = 'yes' | 'no' | 'perhaps';

export interface EntryRule extends MetadataMapping {
  readonly name: string;
  readonly format: Format;
  readonly isReserved: boolean;
}

/** Values from elsewhere, such as HTTP headers, must not be able to replace the route or the credentials. */
const RESERVED =
  /^message\/x\.(rsocket\.(routing|authentication|mime-type|accept-mime-types)|nestjs-rsocket\.(hello|cursor|resubscribe|deadline))/;

// No inherited names for a peer to reach, yet not the slow dictionary that `Object.create(null)` makes.
const BARE: object = Object.freeze(Object.create(null) as object);
export const NO_VALUES: MetadataValues = Object.freeze(Object.create(BARE) as MetadataValues);

/** Those that have an unreadable entry. */
const flawed = new WeakSet<MetadataValues>();

/** Collects values by name. A name that comes again becomes an array, in order. */
export class ValueCollector {
  readonly values = Object.create(BARE) as Record<string, unknown>;
  private lists: Set<string> | undefined;
  private unreadable: Set<string> | undefined;

  add(name: string, value: unknown, asList = false): void {
    const { values } = this;
    if (this.unreadable?.has(name)) return;
    if (this.lists?.has(name)) {
      (values[name] as unknown[]).push(value);
    } else if (asList || name in values) {
      values[name] = name in values ? [values[name], value] : [value];
      (this.lists ??= new Set()).add(name);
    } else {
      values[name] = value;
    }
  }

  /** The name is not listed, and throws at whoever asks for it. */
  addUnreadable(name: string, message: string): void {
    const get = (): never => {
      throw new RSocketError(message);
    };
    Object.defineProperty(this.values, name, { get, enumerable: false, configurable: true });
    (this.unreadable ??= new Set()).add(name);
    flawed.add(this.values);
  }
}

export function mergeValues(defaults: MetadataValues, own: MetadataValues): MetadataValues {
  if (defaults === NO_VALUES) return own;
  if (!flawed.has(defaults) && !flawed.has(own))
    return Object.assign(Object.create(BARE) as MetadataValues, defaults, own);
  const { getOwnPropertyDescriptors: membersOf } = Object;
  return Object.create(BARE, { ...membersOf(defaults), ...membersOf(own) }) as MetadataValues;
}

/** The `metadata` option: between names and MIME types, and between values and an entry's content. */
export class MetadataNames {
  private readonly byName = new Map<string, EntryRule>();
  private readonly byType = new Map<string, EntryRule>();
  private readonly seen = new BoundedCache<string, EntryRule>(256);

  constructor(
    mappings: Readonly<Record<string, string | MetadataMapping>>,
    private readonly codecs: CodecRegistry,
    private readonly context: DecodeContext,
  ) {
    for (const [name, given] of Object.entries(mappings)) {
      const rule = this.rule(name, typeof given === 'string' ? { mimeType: given } : given);
      const twin = this.byType.get(rule.format.mimeType);
      if (twin) throw new TypeError(`Options metadata.${twin.name} and metadata.${name} have the same MIME type.`);
      this.byName.set(name, rule);
      this.byType.set(rule.format.mimeType, rule);
    }
  }

  forName(name: string): EntryRule {
    return this.byName.get(name) ?? this.forType(name);
  }

  /** An entry without a mapping goes by its MIME type, which may be any name, such as `traceparent`. */
  forType(mimeType: string): EntryRule {
    let rule = this.seen.get(mimeType);
    if (!rule) {
      rule = this.byType.get(normalizeMimeType(mimeType)) ?? this.rule(mimeType, { mimeType });
      this.seen.set(mimeType, rule);
    }
    return rule;
  }

  /** Whether an array stands for several entries, and not for one value. */
  isList(rule: EntryRule, value: unknown): value is readonly unknown[] {
    return Array.isArray(value) && (rule.repeated === true || !rule.format.codec);
  }

  encode(rule: EntryRule, given: unknown, encodeStrings: boolean): Uint8Array | string {
    const value = toSendable(given);
    if (rule.format.codec) return encodeValue(value, rule.format, encodeStrings && !rule.as);
    if (isRaw(value)) return value;
    if (typeof value !== 'object' && typeof value !== 'function') return String(value);
    throw new UnsendableError(
      `Metadata ${quote(rule.name)} is an object. Map it to a JSON type in the metadata option.`,
    );
  }

  /** Throws if an entry that has a mapping is unreadable. Any other fails only the code that reads it. */
  read(rule: EntryRule, content: ByteReader, bare: Bareness, into: ValueCollector): void {
    try {
      const value = this.decode(rule, content.slice(), bare);
      into.add(rule.name, value, rule.repeated);
      if (!rule.spread) return;
      const members: unknown = rule.spread === true ? value : rule.spread(value as never);
      if (typeof members !== 'object' || members === null) throw new TypeError('Only an object can be spread.');
      for (const [name, member] of Object.entries(members)) into.add(name, member);
    } catch (cause) {
      const message = `Metadata ${quote(rule.name)} can't be read. ${messageOf(cause)}`;
      if (this.byName.get(rule.name) === rule) throw new TypeError(message, { cause });
      into.addUnreadable(rule.name, message);
    }
  }

  private decode({ as, format }: EntryRule, bytes: Uint8Array, bare: Bareness): unknown {
    if (as) return decodeRaw(bytes, as);
    if (bare === 'yes' && format.codec) return decodeRaw(bytes, 'text');
    if (format.raw || (format.codec && bytes.length > 0))
      return decodeValue(bytes, format, bare === 'perhaps', this.context);
    return textOf(bytes) ?? toUserBytes(bytes);
  }

  private rule(name: string, { mimeType, as, repeated, spread }: MetadataMapping): EntryRule {
    const format = this.codecs.formatOf(mimeType);
    return { name, mimeType, as, repeated, spread, format, isReserved: RESERVED.test(format.mimeType) };
  }
}
