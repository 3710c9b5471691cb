import type { Credentials } from '../metadata/authentication.js';
import type { ReadAs } from './codecs/values.js';
import type { MetadataValues } from './wire/metadata-names.js';

export type RouteParams = Readonly<Record<string, string | number | bigint | boolean>>;

/** The options of one call. */
export interface CallOptions {
  /** Values for the route's `{variables}`. A value can never add a segment. */
  params?: RouteParams;
  /** Entries by name. The `metadata` option of the client or server maps names to MIME types. */
  metadata?: MetadataValues;
  /** Credentials for this call, in place of the connection's. */
  auth?: Credentials;
  /** Cancels the call, which then fails with CANCELED. */
  signal?: AbortSignal;
  /** The deadline for the whole call, waiting included. Then it is cancelled. 0 for none. It replaces the client's `timeoutMs`. */
  timeoutMs?: number;
  /** How many items the responder may send ahead of the reader. Default: adapted to their size and pace. */
  prefetch?: number;
  /** The MIME type of this call's data, and the first choice for its replies. Spring ignores it. */
  mimeType?: string;
  /** The MIME types that replies may have, best first. Default: `mimeType`, then the connection's. */
  accept?: readonly string[];
  /** Takes the replies exactly as they were sent, instead of decoding them. `'value'` always decodes. */
  as?: ReadAs;
  /** Whether data that is a string is encoded for other libraries, as an enum or a UUID needs. Default: the end's option. */
  encodeStrings?: boolean;
  /** Passed to the codec that decodes the replies, such as the class of a Protobuf message. */
  type?: unknown;
}

const BRAND = Symbol.for('nestjs-rsocket.RSocketRecord');

/** Data together with options. As a reply or an item of a channel, it carries `metadata`, `mimeType` and `encodeStrings`. */
export class RSocketRecord<T = unknown> {
  constructor(
    readonly data: T,
    readonly options: CallOptions = {},
  ) {}

  /** @internal */
  get [BRAND](): true {
    return true;
  }
}

export function isRecord(value: unknown): value is RSocketRecord {
  return typeof value === 'object' && value !== null && (value as RSocketRecord)[BRAND] === true;
}

/** The options win over those that the data has, if it is a record already. Metadata is merged. */
export function withOptions(data: unknown, options: CallOptions | undefined): unknown {
  if (!options) return data;
  if (!isRecord(data)) return new RSocketRecord(data, options);
  const own = data.options;
  return new RSocketRecord(data.data, { ...own, ...options, metadata: { ...own.metadata, ...options.metadata } });
}

/** Builds an `RSocketRecord`, as Nest's other record builders do. */
export class RSocketRecordBuilder<T = unknown> {
  private options: CallOptions = {};

  constructor(private data?: T) {}

  setData(data: T): this {
    this.data = data;
    return this;
  }

  /** Adds to the options that are already set. */
  setOptions(options: CallOptions): this {
    this.options = { ...this.options, ...options };
    return this;
  }

  setParams(params: RouteParams): this {
    return this.setOptions({ params });
  }

  /** Adds to the entries that are already set. */
  setMetadata(metadata: MetadataValues): this {
    return this.setOptions({ metadata: { ...this.options.metadata, ...metadata } });
  }

  setAuth(auth: Credentials): this {
    return this.setOptions({ auth });
  }

  build(): RSocketRecord<T> {
    return new RSocketRecord(this.data as T, this.options);
  }
}
