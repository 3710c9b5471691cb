import { isBytes } from '../../frames/bytes.js';
import type { DecodeContext } from '../../messaging/codecs/codec.js';
import type { Format } from '../../messaging/codecs/codec-registry.js';
import { warnIfEmptied } from '../../messaging/codecs/emptied-values.js';
import { bigintJsonCodec, jsonCodec, jsonFailure } from '../../messaging/codecs/json-codec.js';
import { stringifyBigints } from '../../messaging/codecs/large-integers.js';
import { decodeRaw, decodingFailure, encodingFailure, type RawKind } from '../../messaging/codecs/values.js';
import type { MessagingConfig } from '../../messaging/config.js';
import type { Envelope } from '../../messaging/wire/envelope.js';
import type { Outgoing } from '../../messaging/wire/metadata-writer.js';
import { Wire } from '../../messaging/wire/wire.js';
import { CompactCodec } from './compact-codec.js';
import { isEmptyObjectMessage, MARK } from './format.js';
import { encodeOffer, findOffer } from './offer.js';

/** A wire that writes the values of JSON in the compact encoding, where the other end offers to read that. */
export class CompactWire extends Wire {
  /** Absent unless the data's codec is the built-in one for JSON. */
  private readonly codec: CompactCodec | undefined;
  private readonly maxPayloadBytes: number;
  /** What a value for the other end may be as JSON. Zero until it has offered. */
  private maxJsonBytes = 0;

  constructor(config: MessagingConfig, dataMimeType: string, metadataMimeType: string) {
    super(config, dataMimeType, metadataMimeType);
    const { codec } = this.dataFormat;
    const { budget, limits } = config.settings;
    this.codec = codec === jsonCodec || codec === bigintJsonCodec ? CompactCodec.of(budget) : undefined;
    this.maxPayloadBytes = limits.maxPayloadBytes;
  }

  override get kind(): string {
    return `${super.kind},${this.maxJsonBytes}`;
  }

  override encodeMetadata(outgoing: Outgoing): Uint8Array | undefined {
    if (outgoing.hello && this.codec) outgoing.offer = encodeOffer(this.maxPayloadBytes);
    return super.encodeMetadata(outgoing);
  }

  override read(metadata: Uint8Array | undefined, bareEntries?: Uint8Array): Envelope {
    const envelope = super.read(metadata, bareEntries);
    // The other half is left for the metadata.
    if (envelope.hello && this.codec && this.isComposite) this.maxJsonBytes = findOffer(metadata!) / 2;
    return envelope;
  }

  protected override encodeUnmarked(value: unknown, route: string, encodeStrings?: boolean): Uint8Array | string {
    if (this.maxJsonBytes === 0 || !this.isNative || typeof value !== 'object' || value === null || isBytes(value))
      return super.encodeUnmarked(value, route, encodeStrings);
    const { codec, mimeType } = this.dataFormat;
    let failure: Error;
    try {
      const stringify = codec === jsonCodec ? JSON.stringify : stringifyBigints;
      const data = this.codec!.encode(value, stringify, route, this.maxJsonBytes);
      if (data !== undefined) {
        if (typeof data === 'string' ? data === '{}' : isEmptyObjectMessage(data))
          warnIfEmptied(value, this.dataFormat, route);
        return data;
      }
      failure = jsonFailure(value);
    } catch (cause) {
      failure = jsonFailure(value, { cause });
    }
    throw encodingFailure(mimeType, failure);
  }

  protected override decodeNative(
    data: Uint8Array,
    format: Format,
    isMarked: boolean,
    context: DecodeContext,
    as: RawKind | undefined,
  ): unknown {
    const { codec } = this;
    if (!codec || isMarked || data[0] !== MARK) return super.decodeNative(data, format, isMarked, context, as);
    let json: Uint8Array;
    try {
      if (!as) return codec.decode(data, context, this.maxPayloadBytes);
      json = codec.toJson(data, context, this.maxPayloadBytes);
    } catch (cause) {
      throw decodingFailure(format.mimeType, cause);
    }
    // A `toJSON` may have made a string of the whole value.
    return json[0] === 0x22 ? super.decodeNative(json, format, false, context, as) : decodeRaw(json, as);
  }
}
