import type { Duplex } from 'node:stream';
import type { Target } from '../messaging/client/session-opener.js';
import { aFunction, anObject, aString, recordOf, type Shape, typeOr } from '../messaging/options/check.js';
import { type Address, formatAddress } from '../transport/address.js';
import { dial, type DialOptions } from '../transport/node-dial.js';
import { DuplexTransport } from '../transport/node-duplex-transport.js';
import { HOST_OPTIONS, type HostOptions } from './address-options.js';

/** How a client in Node reaches a server, beside `url`. */
export interface NodeDialOptions extends HostOptions, DialOptions {
  /** Gives a new byte stream for each connection, in place of an address: an HTTP/2 stream, for instance. */
  duplex?: () => Duplex | Promise<Duplex>;
}

export const NODE_DIAL_OPTIONS: Shape<NodeDialOptions> = {
  ...HOST_OPTIONS,
  tls: anObject,
  headers: typeOr('function', recordOf(aString)),
  duplex: aFunction,
};

export function targetAt(address: Address, options: DialOptions): Target {
  return { url: formatAddress(address), dial: (signal) => dial(address, options, signal) };
}

export function duplexTarget({ duplex, url, host, port }: NodeDialOptions & { url?: unknown }): Target {
  if ((url ?? host ?? port) !== undefined)
    throw new TypeError('Option duplex replaces url, host and port. Give one or the other.');
  return { url: 'duplex', dial: async () => new DuplexTransport(await duplex!()) };
}
