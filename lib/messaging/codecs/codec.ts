/**
 * Turns values into the data of a payload and back. Pass your own in the `codecs` option. One codec
 * serves every connection, so it should keep no state between calls.
 *
 * @example
 * const csvCodec: Codec = {
 *   mimeTypes: ['text/csv'],
 *   encode: (value) => (value as string[]).join(','),
 *   decode: (bytes) => new TextDecoder().decode(bytes).split(','),
 * };
 */
export interface Codec {
  /** The MIME types served. An entry such as `+json` serves every type with that suffix. */
  readonly mimeTypes: readonly string[];

  /**
   * A string result is sent as UTF-8. Bytes may be sent later, so they must not change once they
   * are returned. Throw for a value that the format can't hold.
   */
  encode(value: unknown): Uint8Array | string;

  /**
   * The bytes are one whole value, as the peer sent it: trust no length that they declare, and
   * throw if they are malformed. They may be a view of a larger buffer, so mind `byteOffset`, and
   * don't write to them.
   */
  decode(bytes: Uint8Array, context: DecodeContext): unknown;
}

export interface DecodeContext {
  /** Most levels of nesting to accept: `1` has none, `[]` one, `[{}]` two. */
  readonly maxDepth: number;
  /** The handler parameter's declared class, if known. */
  readonly type?: unknown;
  /** @internal What the heap could hold of one value at most. */
  readonly maxDecodedBytes?: number;
  /** @internal */
  readonly largeIntegers?: 'bigint' | 'string' | undefined;
}

/** Data would take more than `maxDecodedBytes`. */
export class TooLargeError extends RangeError {}

/** Whether that is why `Wire.decode` has thrown. */
export function isTooLarge(error: unknown): boolean {
  return (error as Error).cause instanceof TooLargeError;
}

export function tooLargeError(): RangeError {
  return new TooLargeError('Decoded, the data would not fit in the heap of this process.');
}

/** The library's own reason why a value can't be sent. Unlike what a getter or a `toJSON` throws, a peer may read it. */
export class UnsendableError extends TypeError {}

/** The error for a codec to throw when data is nested deeper than `context.maxDepth`. */
export function tooDeepError(maxDepth: number): RangeError {
  return new RangeError(`Data is nested deeper than limits.maxDepth (${maxDepth}).`);
}
