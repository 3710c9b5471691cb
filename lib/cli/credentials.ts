import { ByteWriter } from '../frames/byte-writer.js';
import {
  type Credentials,
  credentialsMimeType,
  LEGACY_BASIC,
  LEGACY_BEARER,
  writeCredentials,
} from '../metadata/authentication.js';
import type { MetadataEntry } from '../metadata/composite.js';
import { MimeType } from '../metadata/mime-types.js';
import type { Context } from './context.js';
import { asUsage, usage } from './exit.js';
import type { FlagName } from './flags.js';
import type { Secrets } from './secrets.js';
import type { Source } from './sources.js';

export const CREDENTIAL_TYPES: readonly string[] = [MimeType.AUTHENTICATION, LEGACY_BASIC, LEGACY_BEARER];

/** The entry for the one of these flags that was given. */
export async function credentialsOf(context: Context, ...flags: FlagName[]): Promise<MetadataEntry[]> {
  const { args, sources, terminal } = context;
  const flag = args.oneOf(...flags);
  if (!flag) return [];
  const text = await readSecret(flag, sources.of(flag, args.text(flag)!));
  const type = flag.endsWith('Bearer') ? 'bearer' : 'simple';
  return [toEntry(flag, type, text, flag === 'authBasic', terminal.secrets)];
}

/** Credentials as rsc takes them in a metadata entry, such as `simple:user:password` and `token:…`. */
export async function credentialsEntry(
  flag: FlagName,
  mimeType: string,
  source: Source,
  secrets: Secrets,
): Promise<MetadataEntry> {
  const text = await readSecret(flag, source);
  if (mimeType === LEGACY_BASIC) return toEntry(flag, 'simple', text, true, secrets);
  if (mimeType === LEGACY_BEARER) return toEntry(flag, 'bearer', text, true, secrets);
  const [, type, rest] = /^(simple|bearer|token):(.+)$/s.exec(text) ?? [];
  if (!type) throw usage(`Credentials in --${flag} are simple:USER:PASSWORD or bearer:TOKEN.`);
  return toEntry(flag, type === 'simple' ? type : 'bearer', rest, false, secrets);
}

export async function readSecret(flag: FlagName, source: Source): Promise<string> {
  const text = (await source.text()).replace(/^[\r\n]+|[\r\n]+$/g, '');
  if (text === '') throw usage(`--${flag} is empty.`);
  if (/[\r\n]/.test(text)) throw usage(`--${flag} has more than one line.`);
  return text;
}

function toEntry(flag: string, type: string, text: string, legacy: boolean, secrets: Secrets): MetadataEntry {
  const colon = text.indexOf(':');
  if (type === 'simple' && colon < 0) throw usage(`--${flag} takes USER:PASSWORD.`);
  const credentials: Credentials =
    type === 'simple'
      ? { type, username: text.slice(0, colon), password: secrets.add(text.slice(colon + 1)), legacy }
      : { type: 'bearer', token: secrets.add(text.trim()), legacy };
  const writer = new ByteWriter();
  asUsage(() => writeCredentials(writer, credentials));
  return { mimeType: credentialsMimeType(credentials), content: writer.view() };
}
