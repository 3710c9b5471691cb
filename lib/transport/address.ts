import { quote } from '../frames/quote.js';

export type Scheme = 'tcp' | 'tls' | 'ws' | 'wss' | 'unix';

/** A URL, taken apart. */
export interface Address {
  readonly scheme: Scheme;
  /** An IPv6 address has no brackets. */
  readonly host: string;
  readonly port: number;
  /** Of the WebSocket endpoint or the Unix socket. */
  readonly path: string;
  /** With its question mark. It may hold credentials. */
  readonly query: string;
  /** The name to verify and to ask for, when `host` is an address that DNS gave for it. */
  readonly serverName?: string;
}

const DEFAULT_PORTS: Record<string, number | undefined> = { ws: 80, wss: 443 };

export function parseAddress(url: string): Address {
  const invalid = (why: string): Error => {
    const withoutSecrets = url.replace(/\/\/.*@/, '//').replace(/\?.*/, '');
    return new TypeError(`Option url: ${quote(withoutSecrets)} ${why}.`);
  };
  const [, name = '', rest] = /^(tcp|tls|wss?|unix):\/\/(.*)$/i.exec(url.trim()) ?? [];
  const scheme = name.toLowerCase() as Scheme;
  if (!name) throw invalid('must start with tcp://, tls://, ws://, wss:// or unix://');
  if (scheme === 'unix') {
    if (!rest) throw invalid('needs the path of a socket');
    return { scheme, host: '', port: 0, path: rest, query: '' };
  }
  if (/^[^/?]*@/.test(rest)) throw invalid('holds credentials; pass them as setup.auth or in headers');
  const parts = /^(?:\[([\da-f:.]+(?:%\w+)?)\]|([^\s:/?#[\]]*))(?::(\d{1,5}))?(\/[^\s?#]*)?(\?[^\s#]*)?$/i.exec(rest);
  if (!parts) throw invalid('is not a valid URL');
  const port = parts[3] === undefined ? DEFAULT_PORTS[scheme] : Number(parts[3]);
  if (port === undefined || port > 0xffff) throw invalid('needs a port from 0 to 65535');
  return { scheme, host: parts[1] ?? (parts[2] || 'localhost'), port, path: parts[4] ?? '', query: parts[5] ?? '' };
}

/** The URL without its query, and so fit for logs. */
export function formatAddress({ scheme, host, port, path }: Address): string {
  return scheme === 'unix' ? `unix://${path}` : `${scheme}://${host.includes(':') ? `[${host}]` : host}:${port}${path}`;
}

export function isWebSocket({ scheme }: Address): boolean {
  return scheme === 'ws' || scheme === 'wss';
}

export function isSecure({ scheme }: Address): boolean {
  return scheme === 'tls' || scheme === 'wss';
}
