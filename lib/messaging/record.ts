import type { PayloadInit } from '../frames/frame.js';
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
  /** A handler's context. The call takes over its cancellation, and what is left of its deadline. */
  parent?: { getSignal(): AbortSignal; getDeadline(): number | undefined };
  /** Tries a request or a stream again if it fails before its first item. Default: as the client's `retry` says. */
  retry?: boolean | RetryOptions;
  /** Asks for a stream again, from its last cursor, whenever its connection ends. */
  resubscribe?: boolean | ResubscribeOptions;
  /** Starts a stream after this cursor. */
  after?: string | null;
  /** For a reply: its place in the stream, from which the handler could go on. Without data, it is only a position. */
  cursor?: string;
}

export interface RetryOptions {
  /** How many in all, the first included. Default: 3. */
  attempts?: number;
  /** The errors to try again after. Default: CONNECTION_ERROR, after which the handler may have run, and REJECTED. */
  codes?: readonly number[];
  /** The wait before the first retry. It doubles with each, and up to half is taken off at random. Default: 100. */
  minDelayMs?: number;
  /** Default: 2,000. */
  maxDelayMs?: number;
}

export interface ResubscribeOptions {
  /** Reloads the application's state when items have been missed. The stream waits for it, and goes on from the present. */
  onGap?: () => unknown;
}

/** A reply that many streams send, and that is encoded once for all whose connections are alike. */
export interface SharedReply {
  readonly cursor: string | undefined;
  encodeFor(kind: string, encode: (data: unknown) => PayloadInit): PayloadInit;
}

const BRAND = Symbol.for('nestjs-rsocket.RSocketRecord');

/** Data together with options. As a reply or an item of a channel, it carries `metadata`, `mimeType` and `encodeStrings`, and as a reply `cursor`. */
export class RSocketRecord<T = unknown> {
  /** @internal Stands for `data` and `options` while nobody has looked at them. */
  declare readonly shared?: SharedReply | undefined;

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

/** The cursor of a record that has no data. */
export function positionOf(value: unknown): string | undefined {
  return isRecord(value) && !value.shared && value.data === undefined ? value.options.cursor : undefined;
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

  /** @internal Sent as data, it would show its credentials to the handler. */
  toJSON(): never {
    throw new TypeError('An RSocketRecordBuilder is no data. Call its build().');
  }
}
