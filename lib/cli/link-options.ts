import { validateHeaderName, validateHeaderValue } from 'node:http';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { MAX_FRAME_BYTES, MAX_UINT31 } from '../frames/frame.js';
import type { ConnectionOptions } from '../messaging/options/connection-options.js';
import type { ConnectOptions } from '../node/connect.js';
import { messageOf } from '../protocol/errors.js';
import { DEFAULT_LIMITS, type Limits } from '../protocol/settings.js';
import { type Address, isSecure, isWebSocket, parseAddress } from '../transport/address.js';
import type { Context } from './context.js';
import { readSecret } from './credentials.js';
import { usage } from './exit.js';
import { headersOf } from './headers.js';

const URL_FORMS = 'tcp://HOST:PORT, tls://HOST:PORT, ws://HOST:PORT/PATH, wss://HOST:PORT/PATH or unix://PATH';
const MIN_LIFETIME_MS = 90_000;

/** There is no default for any of it: the library's `localhost` for an empty host is refused here. */
export function addressesOf({ args, terminal }: Context): Address[] {
  if (args.urls.length === 0) throw usage(`A URL is required: ${URL_FORMS}. See --help.`);
  if (args.urls.length > 1 && args.command !== 'echo') {
    throw usage('Give one URL. Another argument belongs to no flag: does a value need quotes?');
  }
  return args.urls.map((url) => {
    if (/^(?!unix:)\w+:\/\/[^/?]*@/i.test(url)) throw usage('The URL holds credentials. Give them with --authSimple.');
    let address: Address | undefined;
    try {
      if (!/^(?!unix:)\w+:\/\/([:/?]|$)/i.test(url.trim())) address = parseAddress(url);
    } catch {
      // The library's message repeats the argument.
    }
    if (!address) throw usage(`The URL must be ${URL_FORMS}.`);
    for (const [name, value] of new URLSearchParams(address.query)) terminal.secrets.addIfNamedSo(name, value);
    return address;
  });
}

/** The options that a client and the echo server share. */
export function protocolOptionsOf({ args, terminal }: Context): ConnectionOptions {
  return {
    resume: args.has('resume') && { sessionTimeoutMs: args.duration('resume') },
    // A client that serves nothing has nothing to grant, and rsocket-go hangs up on one that does.
    lease: args.has('lease') && (args.command === 'echo' || { strategy: 'none' }),
    fragmentBytes: args.whole('fragmentBytes', 64, MAX_FRAME_BYTES),
    limits: Object.fromEntries(args.all('limits').map(parseLimit)) as Limits,
    logger: terminal.logger,
    logFrames: args.has('debug'),
  };
}

/** How to reach the server. */
export async function dialOptionsOf(context: Context, address: Address): Promise<ConnectOptions> {
  const { args } = context;
  const keepAliveMs = args.duration('keepalive');
  const tls = await tlsOf(context, [address]);
  const servername = args.text('servername');
  return {
    ...protocolOptionsOf(context),
    url: args.urls[0],
    tls: tls && {
      ...tls,
      ...(servername && { servername }),
      ...(args.has('insecure') && { rejectUnauthorized: false }),
    },
    headers: await upgradeHeadersOf(context, address),
    keepAliveMs,
    maxLifetimeMs: keepAliveMs && Math.min(MAX_UINT31, Math.max(MIN_LIFETIME_MS, 3 * keepAliveMs)),
  };
}

/** Nothing if no address uses TLS. */
export async function tlsOf(context: Context, addresses: Address[]): Promise<SecureContextOptions | undefined> {
  const { args, sources, terminal } = context;
  if (!addresses.some(isSecure)) {
    const unused = (['ca', 'cert', 'key', 'passphrase', 'servername', 'insecure'] as const).find((f) => args.has(f));
    if (unused) throw usage(`--${unused} needs a tls:// or wss:// URL. This one is not encrypted.`);
    return undefined;
  }
  if (args.has('cert') !== args.has('key')) throw usage('--cert and --key go together. One file may hold both.');
  const tls: SecureContextOptions = {};
  for (const flag of ['ca', 'cert', 'key'] as const) {
    if (!args.has(flag)) continue;
    const pem = await sources.file(flag, args.text(flag)!).text();
    if (!pem.includes('-----BEGIN ')) throw usage(`The file of --${flag} is not in PEM form.`);
    tls[flag] = pem;
  }
  if (args.has('passphrase')) {
    const passphrase = await readSecret('passphrase', sources.of('passphrase', args.text('passphrase')!));
    tls.passphrase = terminal.secrets.add(passphrase);
  }
  try {
    createSecureContext(tls);
  } catch (error) {
    throw usage(`--cert, --key and --passphrase don't fit together: ${messageOf(error)}`);
  }
  return tls;
}

async function upgradeHeadersOf(context: Context, address: Address): Promise<Record<string, string> | undefined> {
  if (!context.args.has('wsHeader')) return undefined;
  if (!isWebSocket(address)) throw usage('--wsHeader needs a ws:// or wss:// URL.');
  const headers = new Map<string, string>();
  for (const [name, value] of await headersOf(context, 'wsHeader')) {
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    } catch {
      throw usage('A --wsHeader has a character that HTTP does not allow.');
    }
    const key = name.toLowerCase();
    headers.set(key, headers.has(key) ? `${headers.get(key)}${key === 'cookie' ? ';' : ','} ${value}` : value);
  }
  return Object.fromEntries(headers);
}

function parseLimit(given: string): [string, number] {
  const [, name = '', digits] = /^(?:limits\.)?(\w+)=(\d+)$/.exec(given) ?? [];
  const value = Number(digits);
  if (Object.hasOwn(DEFAULT_LIMITS, name) && value >= 1 && value <= MAX_UINT31) return [name, value];
  throw usage(
    `--limits takes NAME=N, with N from 1 to ${MAX_UINT31}. Names: ${Object.keys(DEFAULT_LIMITS).join(', ')}.`,
  );
}
