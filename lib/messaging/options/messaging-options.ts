import type { Codec } from '../codecs/codec.js';
import type { Telemetry } from '../telemetry.js';
import type { MetadataMapping } from '../wire/metadata-names.js';
import { aBoolean, aMimeType, listOf, oneOf, recordOf, type Shape, shaped, typeOr, withMethods } from './check.js';
import { CONNECTION_OPTIONS, type ConnectionOptions } from './connection-options.js';

/** Options for data and metadata, for clients and servers alike. */
export interface MessagingOptions extends ConnectionOptions {
  /** Codecs for further MIME types. One for a built-in type replaces the built-in codec. */
  codecs?: readonly Codec[];
  /** Names for metadata MIME types. Any other name travels as a text entry under that name. */
  metadata?: Readonly<Record<string, string | MetadataMapping>>;
  /** Encodes strings for other libraries too, where they would go bare as Spring expects. Default: false. */
  encodeStrings?: boolean;
  /** What a JSON integer over 2^53 arrives as. With `'bigint'`, a bigint is sent as its digits. Default: a rounded number. */
  largeIntegers?: 'bigint' | 'string';
  /** Lets two Node ends of this library send JSON's values in a quicker encoding. Browsers ignore it. Default: true. */
  compact?: boolean;
  /** Hears of calls and connections. Default: none, at no cost. */
  telemetry?: Telemetry;
}

const aRawKind = oneOf('text', 'bytes');
const aMapping = shaped<MetadataMapping>(
  { mimeType: aMimeType, as: aRawKind, repeated: aBoolean, spread: typeOr('function', aBoolean) },
  'mimeType',
);

export const MESSAGING_OPTIONS: Shape<MessagingOptions> = {
  ...CONNECTION_OPTIONS,
  codecs: listOf((codec, path) => {
    withMethods('encode', 'decode')(codec, path);
    listOf(aMimeType)((codec as Codec).mimeTypes, `${path}.mimeTypes`);
  }),
  metadata: recordOf((mapping, path) => (typeof mapping === 'string' ? aMimeType : aMapping)(mapping, path)),
  encodeStrings: aBoolean,
  largeIntegers: oneOf('bigint', 'string'),
  compact: aBoolean,
  telemetry: withMethods('onCall', 'onConnection'),
};
