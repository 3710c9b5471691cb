import { quote } from '../frames/quote.js';
import type { Format } from '../messaging/codecs/codec-registry.js';
import { encodeValue } from '../messaging/codecs/values.js';
import { encodeComposite, type MetadataEntry } from '../metadata/composite.js';
import { MimeType } from '../metadata/mime-types.js';
import { encodeRouting } from '../metadata/routing.js';
import type { Context } from './context.js';
import { CREDENTIAL_TYPES, credentialsEntry, credentialsOf } from './credentials.js';
import { DataEncoder } from './data.js';
import { asUsage, usage } from './exit.js';
import { formatOf, mimeTypeOf } from './formats.js';
import { headersOf } from './headers.js';

/** What the flags put into the metadata of one payload. */
interface Parts {
  readonly route: string | undefined;
  readonly entries: readonly MetadataEntry[];
}

export interface Metadata {
  /** The connection's. */
  readonly mimeType: string;
  readonly request: Uint8Array | undefined;
  readonly setup: Uint8Array | undefined;
}

export async function metadataOf(context: Context): Promise<Metadata> {
  const { args } = context;
  const types = args.all('metadataMimeType').map((type) => mimeTypeOf('metadataMimeType', type));
  const format = args.text('metadataFormat');
  // Without an entry to describe, the flag means what the library's option of that name does.
  const lone = types.length === 1 && !args.has('metadata') ? types.pop() : undefined;
  const stated = format === undefined ? lone : mimeTypeOf('metadataFormat', format);
  const defaultType = stated && formatOf(stated).mimeType !== MimeType.COMPOSITE ? stated : MimeType.JSON;
  const setupTypes = args.all('setupMetadataMimeType').map((type) => mimeTypeOf('setupMetadataMimeType', type));

  const own = [...(await entriesOf(context, 'metadata', types, defaultType)), ...(await headerEntry(context))];
  const request: Parts = {
    route: routeOf(context, 'route'),
    entries: [...(await credentialsOf(context, 'authSimple', 'authBearer', 'authBasic')), ...own],
  };
  const setup: Parts = {
    route: routeOf(context, 'setupRoute'),
    entries: [
      ...(await credentialsOf(context, 'setupAuthSimple', 'setupAuthBearer')),
      ...(await entriesOf(context, 'setupMetadata', setupTypes, defaultType)),
    ],
  };

  // A server without routes most often expects its one kind of metadata bare, and rsocket-cli sends it so.
  const count = ({ route, entries }: Parts): number => entries.length + (route ? 1 : 0);
  const isAlone = own.length === 1 && count(request) + count(setup) === 1 && own[0].mimeType.includes('/');
  const mimeType = stated ?? (isAlone ? own[0].mimeType : MimeType.COMPOSITE);
  const encode = (parts: Parts): Uint8Array | undefined =>
    count(parts) > 0 ? asUsage(() => join(parts, formatOf(mimeType))) : undefined;
  return { mimeType, request: encode(request), setup: encode(setup) };
}

function routeOf({ args }: Context, flag: 'route' | 'setupRoute'): string | undefined {
  const route = args.text(flag);
  if (route === '') throw usage(`--${flag} is empty.`);
  return route;
}

/** The first value goes with the first type, and so on, as in rsc. */
async function entriesOf(
  { args, sources, terminal }: Context,
  flag: 'metadata' | 'setupMetadata',
  types: readonly string[],
  defaultType: string,
): Promise<MetadataEntry[]> {
  const values = args.all(flag);
  if (types.length > 0 && types.length !== values.length) {
    throw usage(`Give one --${flag}MimeType for each --${flag}, in the same order.`);
  }
  const entries: MetadataEntry[] = [];
  for (const [index, value] of values.entries()) {
    const mimeType = types[index] ?? defaultType;
    const format = formatOf(mimeType);
    const source = sources.of(flag, value);
    if (CREDENTIAL_TYPES.includes(format.mimeType)) {
      entries.push(await credentialsEntry(flag, format.mimeType, source, terminal.secrets));
    } else if (format.mimeType === MimeType.ROUTING) {
      const tag = await source.text();
      entries.push({ mimeType, content: asUsage(() => encodeRouting(tag)) });
    } else {
      const content = await new DataEncoder(format).whole(source);
      terminal.secrets.addIfNamedSo(mimeType, Buffer.from(content).toString());
      entries.push({ mimeType, content });
    }
  }
  return entries;
}

async function headerEntry(context: Context): Promise<MetadataEntry[]> {
  const headers = await headersOf(context, 'header');
  const content = Buffer.from(JSON.stringify(Object.fromEntries(headers)));
  return headers.length > 0 ? [{ mimeType: MimeType.JSON, content }] : [];
}

function join({ route, entries }: Parts, format: Format): Uint8Array {
  const isOwnType = entries.length === 1 && formatOf(entries[0].mimeType).mimeType === format.mimeType;
  if (isOwnType && !route) return entries[0].content;
  if (format.mimeType === MimeType.COMPOSITE) {
    const routing = route ? [{ mimeType: MimeType.ROUTING, content: encodeRouting(route) }] : [];
    return encodeComposite([...routing, ...entries]);
  }
  // A route on its own is written as the library's client writes it.
  if (entries.length === 0 && format.mimeType === MimeType.ROUTING) return encodeRouting(route!);
  if (entries.length === 0 && format.raw === 'text') return Buffer.from(route!);
  if (entries.length === 0 && format.family) return Buffer.from(encodeValue({ route }, format, false));
  const members =
    isOwnType && format.family === 'json' && /^\s*\{(.*)\}\s*$/s.exec(`${Buffer.from(entries[0].content)}`);
  if (members) return Buffer.from(`{${members[1].trim() && `${members[1]},`}"route":${JSON.stringify(route)}}`);
  const what = entries.length === 0 ? 'a route' : 'these entries and credentials';
  throw usage(`Metadata of type ${quote(format.mimeType)} has no room for ${what}. Use --metadataFormat composite.`);
}
