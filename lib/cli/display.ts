import { isBytes } from '../frames/bytes.js';
import type { Payload } from '../frames/frame.js';
import type { Format } from '../messaging/codecs/codec-registry.js';
import { decodeValue, textOf } from '../messaging/codecs/values.js';
import { readEntries } from '../metadata/composite.js';
import { MimeType, readMimeTypes } from '../metadata/mime-types.js';
import { DEFAULT_LIMITS } from '../protocol/settings.js';
import { formatOf } from './formats.js';

/** What breaks a line, commands a terminal or reorders text: every control but the tab, and the bidirectional ones. */
const UNSAFE = /[^\P{Cc}\t]|[\u2028-\u202e\u2066-\u2069]/gu;
const CONTEXT = { maxDepth: DEFAULT_LIMITS.maxDepth };

/** The escapes are JSON's, so JSON stays JSON. */
export function escapeControls(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Shows the payloads of one connection, each as one line that is safe on a terminal. */
export class Display {
  private readonly format: Format;
  private readonly isComposite: boolean;

  constructor(
    { dataMimeType, metadataMimeType }: { dataMimeType: string; metadataMimeType: string },
    private readonly bareStrings: boolean,
  ) {
    this.format = formatOf(dataMimeType);
    this.isComposite = formatOf(metadataMimeType).mimeType === MimeType.COMPOSITE;
  }

  line({ data, metadata }: Payload): string {
    const format = (this.isComposite && metadata && statedFormat(metadata)) || this.format;
    return `${escapeControls(this.fromCbor(data, format) ?? fromText(data, format) ?? `base64:${base64(data)}`)}\n`;
  }

  private fromCbor(data: Uint8Array, format: Format): string | undefined {
    if (format.family !== 'cbor' || data.length === 0) return undefined;
    try {
      const value = decodeValue(data, format, this.bareStrings, CONTEXT);
      return typeof value === 'string' && this.bareStrings ? plainOrQuoted(value) : toJson(value);
    } catch {
      return undefined;
    }
  }
}

/** The type that a payload's metadata gives its data. */
function statedFormat(metadata: Uint8Array): Format | undefined {
  let stated: string | undefined;
  try {
    readEntries(metadata, {
      onEntry: (type, content) => type === MimeType.DATA_MIME_TYPE && ([stated] = readMimeTypes(content)),
    });
  } catch {
    // The data is still worth showing.
  }
  return stated === undefined ? undefined : formatOf(stated);
}

function fromText(data: Uint8Array, format: Format): string | undefined {
  const text = textOf(data);
  if (text === undefined || text.search(UNSAFE) < 0) return text;
  // In JSON a line break is only ever layout. Printing it anew would round large numbers.
  if (format.family === 'json' && isJson(text)) return text.replace(/[\r\n]\s*/g, '');
  return plainOrQuoted(text);
}

function plainOrQuoted(text: string): string {
  return text.search(UNSAFE) < 0 ? text : JSON.stringify(text);
}

function isJson(text: string): boolean {
  try {
    formatOf(MimeType.JSON).codec!.decode(Buffer.from(text), CONTEXT);
    return true;
  } catch {
    return false;
  }
}

/** Integers keep every digit, and bytes become base64, as Jackson writes them. */
function toJson(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  if (isBytes(value)) return `"${base64(value)}"`;
  if (Array.isArray(value)) return `[${value.map(toJson).join(',')}]`;
  const members = Object.entries(value).map(([name, member]) => `${JSON.stringify(name)}:${toJson(member)}`);
  return `{${members.join(',')}}`;
}

function base64(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
}
