import { isBytes, NO_BYTES, toUserBytes } from '../../frames/bytes.js';
import type { PayloadInit } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { encodeUtf8 } from '../../frames/utf8.js';
import { MimeType } from '../../metadata/mime-types.js';
import { type DecodeContext, UnsendableError } from '../codecs/codec.js';
import type { CodecRegistry, Format } from '../codecs/codec-registry.js';
import { decodeRaw, decodeValue, encodeValue, isRaw, type RawKind } from '../codecs/values.js';
import { Envelope } from './envelope.js';
import type { MetadataNames, MetadataValues } from './metadata-names.js';
import { encodeMetadata, type Outgoing, routeOnly } from './metadata-writer.js';

/** What all the connections of one end share about their payloads. */
export interface WireConfig {
  readonly codecs: CodecRegistry;
  readonly names: MetadataNames;
  readonly decodeContext: DecodeContext;
  readonly encodeStrings: boolean;
}

/** What the receiver has said about the data that it expects. */
export interface Expectation {
  readonly as?: RawKind | undefined;
  /** Passed to the codec. */
  readonly type?: unknown;
}

/** Turns values into the payloads of one connection, and back. Every method throws on what it can't convert. */
export class Wire {
  /** Whether the other end is this library too. Then strings are encoded and bytes are marked, so nothing is guessed. */
  isNative = false;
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

  /** A request that has a route and a value, and no options. */
  encodeRouted(route: string, value: unknown): PayloadInit {
    if (this.isComposite && route && this.needsNoMark(value)) {
      const data = this.encodeData(value, this.dataFormat);
      if (data.length > 0) return { data, metadata: routeOnly(route) };
    }
    return this.encode(value, { route });
  }

  /** A reply, or an item of a channel. */
  encodeItem(value: unknown, values: MetadataValues | undefined, mimeType: string | undefined): PayloadInit {
    if (!values && !mimeType && this.needsNoMark(value)) {
      const data = this.encodeData(value, this.dataFormat);
      if (data.length > 0) return { data, metadata: undefined };
    }
    return this.encode(value, { values, mimeType });
  }

  /** Changes `outgoing.mimeType` to the mark that the data needs, if any. */
  encode(value: unknown, outgoing: Outgoing): PayloadInit {
    const stated = outgoing.mimeType;
    const format = stated ? this.config.codecs.formatOf(stated) : this.dataFormat;
    const data = value === undefined ? NO_BYTES : this.encodeData(value, format);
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
  choose(accept: readonly string[], value: unknown): string | undefined {
    const { codecs } = this.config;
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

  read(metadata: Uint8Array | undefined): Envelope {
    const envelope = new Envelope(this.config.names, !this.isNative);
    if (metadata) envelope.read(metadata, this.metadataFormat, this.config.decodeContext);
    return envelope;
  }

  /**
   * @param mimeType The data's own type, if the metadata gave one.
   * @param roomBytes What the value may take in memory, if that is less than the heap could hold.
   */
  decode(
    data: Uint8Array,
    mimeType: string | undefined,
    expected: Expectation | undefined,
    roomBytes?: number,
  ): unknown {
    const as = expected?.as;
    if (as && !this.isNative) return decodeRaw(data, as);
    // Between two of our own ends, a mark tells an empty value from none.
    if (data.length === 0 && !(mimeType && this.isNative)) return as && decodeRaw(data, as);
    const { codecs, decodeContext } = this.config;
    const format = mimeType ? codecs.formatOf(mimeType) : this.dataFormat;
    let context = expected?.type ? { ...decodeContext, type: expected.type } : decodeContext;
    if (roomBytes && roomBytes < (context.maxDecodedBytes ?? Infinity))
      context = { ...context, maxDecodedBytes: roomBytes };
    if (!as) return decodeValue(data, format, !this.isNative, context);
    // The quotes that our own encoding put around a string are not part of what was sent.
    const value = format.family && decodeValue(data, format, true, context);
    if (typeof value !== 'string') return decodeRaw(data, as);
    return as === 'text' ? value : toUserBytes(encodeUtf8(value));
  }

  private get encodesStrings(): boolean {
    return this.isNative || this.config.encodeStrings;
  }

  private needsNoMark(value: unknown): boolean {
    return value !== undefined && this.dataFormat.codec !== undefined && !isBytes(value);
  }

  private encodeData(value: unknown, format: Format): Uint8Array | string {
    return encodeValue(value, format, this.encodesStrings);
  }
}
