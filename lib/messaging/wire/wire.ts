import { isBytes, NO_BYTES, toUserBytes } from '../../frames/bytes.js';
import type { PayloadInit } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { encodeUtf8 } from '../../frames/utf8.js';
import { MimeType } from '../../metadata/mime-types.js';
import type { Settings } from '../../protocol/settings.js';
import { type DecodeContext, UnsendableError } from '../codecs/codec.js';
import type { CodecRegistry, Format } from '../codecs/codec-registry.js';
import { jsonCodec } from '../codecs/json-codec.js';
import { hasLargeIntegers } from '../codecs/large-integers.js';
import {
  decodeRaw,
  decodeValue,
  encodeValue,
  isAlsoValue,
  isRaw,
  printableText,
  type RawKind,
  type ReadAs,
  toSendable,
} from '../codecs/values.js';
import type { DecodeWarnings } from './decode-warnings.js';
import { Envelope } from './envelope.js';
import type { MetadataNames, MetadataValues } from './metadata-names.js';
import { encodeMetadata, type Outgoing, routeOnly } from './metadata-writer.js';

/** What all the connections of one end share about their payloads. */
export interface WireConfig {
  /** Tells the ends of a process apart. */
  readonly id: number;
  readonly settings: Settings;
  readonly codecs: CodecRegistry;
  readonly names: MetadataNames;
  readonly decodeContext: DecodeContext;
  readonly encodeStrings: boolean;
  readonly decodeWarnings: DecodeWarnings;
}

/** What the receiver has said about the data that it expects. */
export interface Expectation {
  readonly as?: ReadAs | undefined;
  /**
   * What the parameter's type suggests, where `as` was not given. A string may be an enum, and a number come as text.
   * The expectation of a Nest handler always has this member, and the options of a call never do.
   */
  readonly declared?: 'text' | 'value' | undefined;
  /** Passed to the codec. */
  readonly type?: unknown;
}

/** Turns values into the payloads of one connection, and back. Every method throws on what it can't convert. */
export class Wire {
  /** Whether the other end is this library too. Then strings are encoded and bytes are marked, so nothing is guessed. */
  isNative = false;
  takesDeadlines = false;
  readonly dataFormat: Format;
  readonly metadataFormat: Format;
  readonly isComposite: boolean;

  constructor(
    private readonly config: WireConfig,
    dataMimeType: string,
    metadataMimeType: string,
  ) {
    this.dataFormat = config.codecs.formatOf(dataMimeType);
    this.metadataFormat = config.codecs.formatOf(metadataMimeType || MimeType.COMPOSITE);
    this.isComposite = this.metadataFormat.mimeType === MimeType.COMPOSITE;
  }

  get logger(): Settings['logger'] {
    return this.config.settings.logger;
  }

  /** Wires of the same kind make the same payload of a value. */
  get kind(): string {
    return [this.config.id, this.isNative, this.dataFormat.mimeType, this.metadataFormat.mimeType].join();
  }

  /** A request that has a route and a value, and no options. */
  encodeRouted(route: string, value: unknown): PayloadInit {
    if (this.isComposite && route && this.needsNoMark(value)) {
      const data = this.encodeUnmarked(value, route);
      if (data.length > 0) return { data, metadata: routeOnly(route) };
    }
    return this.encode(value, { route }, route);
  }

  /** A reply, or an item of a channel. */
  encodeItem(
    route: string,
    value: unknown,
    values: MetadataValues | undefined,
    mimeType: string | undefined,
    encodeStrings: boolean | undefined,
    cursor?: string,
  ): PayloadInit {
    if (!this.isComposite) cursor = undefined;
    if (!values && !mimeType && cursor === undefined && this.needsNoMark(value)) {
      const data = this.encodeUnmarked(value, route, encodeStrings);
      if (data.length > 0) return { data, metadata: undefined };
    }
    return this.encode(value, { values, mimeType, encodeStrings, cursor }, route);
  }

  /** Changes `outgoing.mimeType` to the mark that the data needs, if any. */
  encode(given: unknown, outgoing: Outgoing, route: string): PayloadInit {
    const value = toSendable(given);
    const stated = outgoing.mimeType;
    const format = stated ? this.config.codecs.formatOf(stated) : this.dataFormat;
    const { encodeStrings } = outgoing;
    let data: Uint8Array | string = NO_BYTES;
    if (value !== undefined)
      data = stated
        ? this.encodeData(value, format, route, encodeStrings)
        : this.encodeUnmarked(value, route, encodeStrings);
    if (!this.isNative) outgoing.mimeType = format.mimeType === this.dataFormat.mimeType ? undefined : stated;
    else if (value === undefined) outgoing.mimeType = undefined;
    else if (isBytes(value)) outgoing.mimeType = stated && (format.codec || format.raw) ? stated : MimeType.BYTES;
    else if (!format.codec) outgoing.mimeType = MimeType.TEXT;
    else if (data.length === 0) outgoing.mimeType = format.mimeType;
    return { data, metadata: this.encodeMetadata(outgoing) };
  }

  encodeMetadata(outgoing: Outgoing): Uint8Array | undefined {
    return encodeMetadata(outgoing, this.metadataFormat, this.config.names, this.encodesStrings);
  }

  /** The type to send a reply in, out of those that the requester accepts. Nothing stands for the connection's. */
  choose(accept: readonly string[], given: unknown): string | undefined {
    const { codecs } = this.config;
    const value = toSendable(given);
    if (value === undefined || (this.isNative && isBytes(value))) return undefined;
    for (const mimeType of accept) {
      const format = codecs.formatOf(mimeType);
      if (format.mimeType === '*/*' || format.mimeType === this.dataFormat.mimeType) return undefined;
      if (format.codec || isRaw(value)) return mimeType;
    }
    throw new UnsendableError(
      `No codec is registered for any of the accepted MIME types: ${quote(accept.join(', '))}.`,
    );
  }

  /** @param bareEntries In a SETUP of our own: which entries are bare strings. */
  read(metadata: Uint8Array | undefined, bareEntries?: Uint8Array): Envelope {
    const envelope = new Envelope(this.config.names, bareEntries ?? !this.isNative);
    if (metadata) envelope.read(metadata, this.metadataFormat, this.config.decodeContext);
    return envelope;
  }

  /**
   * @param mimeType The data's own type, if the metadata gave one.
   * @param route What the log calls it, if the value is in doubt.
   * @param roomBytes What the value may take in memory, if that is less than the heap could hold.
   */
  decode(
    data: Uint8Array,
    mimeType: string | undefined,
    expected: Expectation | undefined,
    route: string,
    roomBytes?: number,
  ): unknown {
    const { codecs, decodeContext } = this.config;
    const format = mimeType ? codecs.formatOf(mimeType) : this.dataFormat;
    let context = expected?.type ? { ...decodeContext, type: expected.type } : decodeContext;
    if (roomBytes && roomBytes < (context.maxDecodedBytes ?? Infinity))
      context = { ...context, maxDecodedBytes: roomBytes };
    if (!this.isNative) return this.decodeForeign(data, format, context, expected ?? {}, route);
    return this.decodeNative(
      data,
      format,
      Boolean(mimeType),
      context,
      expected?.as === 'value' ? undefined : expected?.as,
    );
  }

  /** Data of the connection's own type. */
  protected encodeUnmarked(value: unknown, route: string, encodeStrings?: boolean): Uint8Array | string {
    return this.encodeData(value, this.dataFormat, route, encodeStrings);
  }

  protected decodeNative(
    data: Uint8Array,
    format: Format,
    isMarked: boolean,
    context: DecodeContext,
    as: RawKind | undefined,
  ): unknown {
    // A mark tells an empty value from none.
    if (data.length === 0 && !isMarked) return as && decodeRaw(data, as);
    if (!as) return decodeValue(data, format, false, context);
    // The quotes that our own encoding put around a string are not part of what was sent.
    const value = format.family && decodeValue(data, format, true, { ...context, largeIntegers: undefined });
    if (typeof value !== 'string') return decodeRaw(data, as);
    return as === 'text' ? value : toUserBytes(encodeUtf8(value));
  }

  /** Other libraries leave strings bare, so the bytes may be text or a value. */
  private decodeForeign(
    data: Uint8Array,
    format: Format,
    context: DecodeContext,
    expected: Expectation,
    route: string,
  ): unknown {
    const { decodeWarnings } = this.config;
    const { as, declared, type } = expected;
    const handler = 'declared' in expected ? expected : undefined;
    if (as === 'text' || as === 'bytes') return decodeRaw(data, as);
    if (!as && declared === 'text') {
      const text = decodeRaw(data, 'text');
      // A string that is declared as such and looks like a number is no surprise.
      if ((format.family === 'json' || data[0] >> 5 === 3) && isAlsoValue(data, format, context))
        decodeWarnings.warnOnce('text', route, handler);
      return text;
    }
    if (data.length === 0) return undefined;
    const text = !as && format.family === 'cbor' && format.codec ? printableText(data) : undefined;
    if (text !== undefined) {
      if (!isAlsoValue(data, format, context)) return text;
      if (declared !== 'value' && !isValueType(type)) {
        decodeWarnings.warnOnce('text', route, handler);
        return text;
      }
    }
    const value = decodeValue(data, format, !as && format.family === 'json', context);
    const isRounded =
      format.codec === jsonCodec && !context.largeIntegers && typeof value !== 'string' && hasLargeIntegers(data);
    if (isRounded) decodeWarnings.warnOnce('rounded', route, handler);
    return value;
  }

  private get encodesStrings(): boolean {
    return this.isNative || this.config.encodeStrings;
  }

  private needsNoMark(value: unknown): boolean {
    return value !== undefined && this.dataFormat.codec !== undefined && !isTagged(value);
  }

  private encodeData(value: unknown, format: Format, route: string, encodeStrings?: boolean): Uint8Array | string {
    return encodeValue(value, format, this.isNative || (encodeStrings ?? this.config.encodeStrings), route);
  }
}

/** Every holder of bytes is. */
function isTagged(value: unknown): boolean {
  return typeof value === 'object' && value !== null && Symbol.toStringTag in value;
}

/** Whether a declared type says that data is not text. `Object` stands for a type that TypeScript could not record. */
export function isValueType(type: unknown): boolean {
  return (
    typeof type === 'function' &&
    type !== String &&
    type !== Object &&
    !/^(Buffer|Uint8Array|ArrayBuffer|DataView)$/.test(type.name)
  );
}
