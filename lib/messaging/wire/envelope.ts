import { ByteReader } from '../../frames/byte-reader.js';
import { decodeUtf8Strict } from '../../frames/utf8.js';
import { type Credentials, LEGACY_BASIC, LEGACY_BEARER, readCredentials } from '../../metadata/authentication.js';
import { type EntryVisitor, readEntries } from '../../metadata/composite.js';
import { MimeType, readMimeTypes } from '../../metadata/mime-types.js';
import { readTag } from '../../metadata/routing.js';
import type { DecodeContext } from '../codecs/codec.js';
import type { Format } from '../codecs/codec-registry.js';
import { decodeValue } from '../codecs/values.js';
import { checkCursor, CURSOR_MIME_TYPE, RESUBSCRIBE_MIME_TYPE } from '../cursors.js';
import { DEADLINE_MIME_TYPE, type Hello, HELLO_MIME_TYPE, readHello } from './hello.js';
import { type Bareness, type MetadataNames, type MetadataValues, NO_VALUES, ValueCollector } from './metadata-names.js';

const MAX_ACCEPTED_TYPES = 32;

/** Everything that a payload's metadata says. */
export class Envelope implements EntryVisitor {
  route: string | undefined;
  auth: Credentials | undefined;
  /** The data's own MIME type, where it differs from the connection's. */
  mimeType: string | undefined;
  accept: readonly string[] | undefined;
  hello: Hello | undefined;
  cursor: string | undefined;
  /** Whether a request asks for positions. */
  keepsCursors = false;
  resubscribes = false;
  timeLeftMs: number | undefined;
  private collector: ValueCollector | undefined;

  private entries = 0;

  /** @param bare Whether any entry may be a bare string, or a bit for each that is. */
  constructor(
    private readonly names: MetadataNames,
    private readonly bare: boolean | Uint8Array,
  ) {}

  get values(): MetadataValues {
    return this.collector?.values ?? NO_VALUES;
  }

  /** Reads metadata of the connection's MIME type. Throws if it is malformed. */
  read(metadata: Uint8Array, format: Format, context: DecodeContext): void {
    if (format.mimeType === MimeType.COMPOSITE) return readEntries(metadata, this);
    if (metadata.length === 0) return;
    this.onEntry(format.mimeType, new ByteReader('Metadata', metadata));
    if (format.raw !== 'text' && !format.family) return;
    // Spring's requester writes the route as bare text under these types. Other clients write an object.
    const value = decodeValue(metadata, format, true, context);
    if (typeof value === 'string') this.route = value;
    if (typeof value !== 'object' || value === null) return;
    const collector = this.collector!;
    for (const [name, member] of Object.entries(value)) {
      if (name === 'route' && typeof member === 'string') this.route = member;
      else if (!(name in collector.values)) collector.add(name, member);
    }
  }

  onEntry(mimeType: string, content: ByteReader): void {
    switch (mimeType) {
      case MimeType.ROUTING:
        // As in Spring: the first tag of the last entry.
        if (content.remaining > 0) this.route = readTag(content);
        break;
      case MimeType.AUTHENTICATION:
      case LEGACY_BASIC:
      case LEGACY_BEARER:
        this.auth = readCredentials(mimeType, content);
        break;
      case MimeType.DATA_MIME_TYPE:
        this.mimeType = readMimeTypes(content)[0];
        break;
      case MimeType.ACCEPT_MIME_TYPES:
        if (content.remaining > 0) this.accept = readMimeTypes(content).slice(0, MAX_ACCEPTED_TYPES);
        break;
      case HELLO_MIME_TYPE:
        this.hello = readHello(content);
        break;
      case CURSOR_MIME_TYPE:
        this.keepsCursors = true;
        if (content.remaining > 0) this.cursor = checkCursor(decodeUtf8Strict(content.slice()));
        break;
      case DEADLINE_MIME_TYPE:
        this.timeLeftMs = content.uint31();
        break;
      case RESUBSCRIBE_MIME_TYPE:
        this.keepsCursors = this.resubscribes = true;
        break;
      default:
        this.names.read(
          this.names.forType(mimeType),
          content,
          this.nextBareness(),
          (this.collector ??= new ValueCollector()),
        );
    }
  }

  private nextBareness(): Bareness {
    const { bare } = this;
    if (typeof bare === 'boolean') return bare ? 'perhaps' : 'no';
    const n = this.entries++;
    return bare[n >> 3] & (1 << (n & 7)) ? 'yes' : 'no';
  }
}
