import { cborCodec } from '../messaging/codecs/cbor-codec.js';
import { CodecRegistry, type Format } from '../messaging/codecs/codec-registry.js';
import { jsonCodec } from '../messaging/codecs/json-codec.js';
import { LEGACY_BASIC } from '../metadata/authentication.js';
import { isPrintableAscii, MimeType } from '../metadata/mime-types.js';
import { usage } from './exit.js';

/** The short names are ours, the long ones rsc's. */
const NICKNAMES = new Map<string, string>([
  ['json', MimeType.JSON],
  ['cbor', MimeType.CBOR],
  ['text', MimeType.TEXT],
  ['binary', MimeType.BYTES],
  ['routing', MimeType.ROUTING],
  ['composite', MimeType.COMPOSITE],
  ['application_json', MimeType.JSON],
  ['application_cbor', MimeType.CBOR],
  ['text_plain', MimeType.TEXT],
  ['message_rsocket_authentication', MimeType.AUTHENTICATION],
  ['authentication_basic', LEGACY_BASIC],
  ['app_info', 'message/x.rsocket.application+json'],
]);

const registry = new CodecRegistry([jsonCodec, cborCodec]);

export function formatOf(mimeType: string): Format {
  return registry.formatOf(mimeType);
}

/** The MIME type that the value of a flag stands for. */
export function mimeTypeOf(flag: string, typed: string): string {
  if (typed.trim() === '' || typed.length > 255 || !isPrintableAscii(typed)) {
    throw usage(`--${flag} takes a MIME type of 1 to 255 ASCII characters.`);
  }
  return NICKNAMES.get(typed.toLowerCase()) ?? typed;
}

/** Whether a file for this type holds text. A name such as `traceparent` and Spring's `message/x.…` entries do. */
export function isWrittenAsText({ mimeType, family }: Format): boolean {
  if (mimeType === MimeType.COMPOSITE || mimeType === MimeType.ZIPKIN) return false;
  return (
    family !== undefined || /^(text\/|message\/|[^/]*$)|[/+](xml|yaml|graphql|javascript|x-ndjson)$/.test(mimeType)
  );
}
