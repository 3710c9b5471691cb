import { aString, must, type Shape } from '../messaging/options/check.js';
import { type Address, formatAddress, isSecure } from '../transport/address.js';

/** An address as Nest's TCP transport takes it, in place of `url`. */
export interface HostOptions {
  /** Default: `localhost`. */
  host?: string;
  /** Default: 3000. */
  port?: number | string;
}

export const HOST_OPTIONS: Shape<HostOptions> = {
  host: aString,
  port: must('a port from 0 to 65535', (port) => /^\d+$/.test(String(port)) && Number(port) <= 0xffff),
};

/** The `url` option, or the URL that `host` and `port` stand for. */
export function urlOption<Url>({ url, host, port, tls }: HostOptions & { url?: Url; tls?: object }): Url | string {
  if (url === undefined) {
    const address = { host: host || 'localhost', port: Number(port ?? 3000), path: '', query: '' };
    return formatAddress({ ...address, scheme: tls ? 'tls' : 'tcp' });
  }
  if (host !== undefined || port !== undefined)
    throw new TypeError('Option url replaces host and port. Give one or the other.');
  return url;
}

/** TLS options that nothing uses mean that somebody believes the traffic to be encrypted. */
export function checkTlsIsUsed(addresses: readonly Address[], tls: object | undefined): void {
  if (tls && addresses.length > 0 && !addresses.some(isSecure)) {
    throw new TypeError('Option tls is set, but no url starts with tls:// or wss://.');
  }
}
