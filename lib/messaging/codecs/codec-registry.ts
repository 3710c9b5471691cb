import { MimeType, normalizeMimeType } from '../../metadata/mime-types.js';
import type { Settings } from '../../protocol/settings.js';
import { BoundedCache } from '../bounded-cache.js';
import type { Codec } from './codec.js';

/** A MIME type, and how its data is read and written. */
export interface Format {
  /** Lower case, without parameters. */
  readonly mimeType: string;
  readonly codec: Codec | undefined;
  /** What the data is when no codec claims it. With neither, the type is unknown. */
  readonly raw: 'text' | 'bytes' | undefined;
  readonly family: 'json' | 'cbor' | undefined;
  /** Is told of a value that loses its content in this format. */
  readonly logger: Settings['logger'] | undefined;
}

/** `application/binary` is rsocket-java's default. */
const BYTE_TYPES: readonly string[] = [MimeType.BYTES, 'application/binary'];

/** Finds the codec for a MIME type as people write it. */
export class CodecRegistry {
  private readonly codecs = new Map<string, Codec>();
  private readonly formats = new BoundedCache<string, Format>(256);

  /** A later codec replaces an earlier one for the same type. */
  constructor(
    codecs: readonly Codec[],
    private readonly logger?: Settings['logger'],
  ) {
    for (const codec of codecs) for (const type of codec.mimeTypes) this.codecs.set(normalizeMimeType(type), codec);
  }

  formatOf(written: string): Format {
    let format = this.formats.get(written);
    if (!format) this.formats.set(written, (format = this.resolve(normalizeMimeType(written))));
    return format;
  }

  private resolve(mimeType: string): Format {
    const codec = this.codecs.get(mimeType) ?? this.codecs.get(/\+[^+]+$/.exec(mimeType)?.[0] ?? mimeType);
    const raw = BYTE_TYPES.includes(mimeType) ? 'bytes' : mimeType.startsWith('text/') ? 'text' : undefined;
    const family = /[/+](json|cbor)$/.exec(mimeType)?.[1] as Format['family'];
    return { mimeType, codec, raw: codec ? undefined : raw, family, logger: this.logger };
  }
}
