import { map } from 'rxjs';
import { type Address, formatAddress, parseAddress } from '../../transport/address.js';
import { dialWebSocket } from '../../transport/websocket-transport.js';
import { aFunction, shaped } from '../options/check.js';
import { COMMON_CLIENT_OPTIONS, type CommonClientOptions } from '../options/client-options.js';
import { Client } from './client.js';
import type { Target } from './session-opener.js';
import { addressesOf, soleAddress, someUrls, type Urls } from './url-targets.js';

export interface RSocketClientOptions extends CommonClientOptions {
  /** `ws://` or `wss://`. Calls are balanced over several. */
  url: Urls;
  /** Makes each WebSocket, to give it a subprotocol, say, or to keep hold of it. Default: the platform's own. */
  webSocket?: (url: string) => WebSocket;
}

const checkOptions = shaped<RSocketClientOptions>(
  { ...COMMON_CLIENT_OPTIONS, url: someUrls, webSocket: aFunction },
  'url',
);

function parseWebSocketUrl(url: string): Address {
  if (!/^\s*wss?:/i.test(url)) throw new TypeError('Option url must start with ws:// or wss:// in a browser.');
  return parseAddress(url);
}

/** A phone that wakes has often lost its socket without a sign. A worker has no document, and React Native no events. */
function watchNetwork(onChange: () => void): () => void {
  const { document: page } = globalThis as { document?: Document };
  const onVisibility = (): void => void (page!.visibilityState === 'visible' && onChange());
  // The probe must begin before the page's own listeners make their calls.
  const first = { capture: true };
  globalThis.addEventListener?.('online', onChange, first);
  page?.addEventListener?.('visibilitychange', onVisibility, first);
  return () => {
    globalThis.removeEventListener?.('online', onChange, first);
    page?.removeEventListener?.('visibilitychange', onVisibility, first);
  };
}

/** A client on the standard WebSocket. It knows JSON, text and bytes; for CBOR, pass `cborCodec` in `codecs`. */
export class RSocketClient extends Client {
  constructor(options: RSocketClientOptions) {
    checkOptions(options, '');
    const { webSocket = (url: string) => new WebSocket(url) } = options;
    const toTarget = (address: Address): Target => {
      const url = formatAddress(address);
      return { url, address, dial: (signal) => dialWebSocket(() => webSocket(url + address.query), signal) };
    };
    const addresses = addressesOf(options.url, (list) => list.map(parseWebSocketUrl));
    super(
      options,
      addresses.pipe(map((list) => (Array.isArray(list) ? list.map(toTarget) : list))),
      { watchNetwork },
      soleAddress(options.url),
    );
  }
}
