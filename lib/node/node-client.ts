import { identity, isObservable, map, of } from 'rxjs';
import { Client } from '../messaging/client/client.js';
import type { Targets } from '../messaging/client/pool.js';
import { addressesOf, soleAddress, someUrls, type Urls } from '../messaging/client/url-targets.js';
import type { Platform } from '../messaging/config.js';
import { aDuration, oneOf, type Shape, shaped, typeOr, withMethods } from '../messaging/options/check.js';
import { COMMON_CLIENT_OPTIONS, type CommonClientOptions } from '../messaging/options/client-options.js';
import { type Address, parseAddress } from '../transport/address.js';
import { urlOption } from './address-options.js';
import { checkAddresses, duplexTarget, NODE_DIAL_OPTIONS, type NodeDialOptions, targetAt } from './dial-options.js';
import { type DnsOptions, followDns } from './dns.js';
import { NODE_PLATFORM } from './platform.js';

export interface RSocketClientOptions extends CommonClientOptions, NodeDialOptions {
  /** `tcp://`, `tls://`, `ws://`, `wss://` or `unix://`. Calls are balanced over several. */
  url?: Urls;
  /** Connects to every address that DNS has for each URL's host, and follows changes. Default: off. */
  dns?: boolean | DnsOptions;
}

export const CLIENT_OPTIONS: Shape<RSocketClientOptions> = {
  ...COMMON_CLIENT_OPTIONS,
  ...NODE_DIAL_OPTIONS,
  url: someUrls,
  dns: typeOr(
    'boolean',
    shaped<DnsOptions>({
      records: oneOf('address', 'srv'),
      refreshMs: aDuration,
      resolver: withMethods('resolve4', 'resolve6'),
    }),
  ),
};

/** The client of `ClientRSocket`, without Nest. */
export class RSocketClient extends Client {
  constructor(options?: RSocketClientOptions);
  /** @internal */
  constructor(options: RSocketClientOptions, platform: Platform);
  constructor(options: RSocketClientOptions = {}, platform: Platform = NODE_PLATFORM) {
    shaped(CLIENT_OPTIONS)(options, '');
    const urls = options.duplex ? [] : urlsOf(options);
    super(options, targetsOf(urls, options), platform, soleAddress(urls));
  }
}

function urlsOf(options: RSocketClientOptions): Urls {
  const urls = urlOption(options);
  if (typeof options.dns !== 'object' || options.dns?.records !== 'srv') return urls;
  return isObservable(urls) ? urls.pipe(map(withAnyPort)) : withAnyPort([urls].flat());
}

function targetsOf(urls: Urls, options: RSocketClientOptions): Targets {
  if (options.duplex) return of([duplexTarget(options)]);
  const dns = options.dns === true ? {} : options.dns;
  const parseAll = (list: string[]): Address[] => {
    const addresses = list.map(parseAddress);
    checkAddresses(addresses, options);
    return addresses;
  };
  return addressesOf(urls, parseAll).pipe(
    dns ? followDns(dns) : identity,
    map((list) => (Array.isArray(list) ? list.map((address) => targetAt(address, options)) : list)),
  );
}

/** SRV records bring their own ports, so the URL needs none. */
function withAnyPort(urls: readonly string[]): string[] {
  return urls.map((url) => url.replace(/^(tcp|tls):\/\/[^:/]+$/, '$&:0'));
}
