import type { Duplex } from 'node:stream';
import type { Target } from '../messaging/client/session-opener.js';
import {
  aFunction,
  anObject,
  aString,
  must,
  recordOf,
  type Shape,
  typeOr,
  withMethods,
} from '../messaging/options/check.js';
import { type Address, formatAddress, isWebSocket } from '../transport/address.js';
import { dial, type DialOptions } from '../transport/node-dial.js';
import { DuplexTransport } from '../transport/node-duplex-transport.js';
import { checkTlsIsUsed, HOST_OPTIONS, type HostOptions } from './address-options.js';

/** How a client in Node reaches a server, beside `url`. */
export interface NodeDialOptions extends HostOptions, DialOptions {
  /** Gives a new byte stream for each connection, in place of an address: an HTTP/2 stream, for instance. */
  duplex?: () => Duplex | Promise<Duplex>;
}

export const NODE_DIAL_OPTIONS: Shape<NodeDialOptions> = {
  ...HOST_OPTIONS,
  tls: anObject,
  headers: typeOr('function', recordOf(aString)),
  protocols: must('a subprotocol name, or a list of different ones', areProtocols),
  agent: withMethods('addRequest'),
  duplex: aFunction,
};

function areProtocols(value: unknown): boolean {
  const names = [value].flat();
  const isToken = (name: unknown): boolean => typeof name === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(name);
  return names.every(isToken) && new Set(names).size === names.length;
}

/** Throws if traffic would not be encrypted, or not go through the proxy, as the options make believe. */
export function checkAddresses(addresses: readonly Address[], { tls, agent }: DialOptions): void {
  checkTlsIsUsed(addresses, tls);
  const direct = agent && addresses.find((address) => !isWebSocket(address));
  if (direct)
    throw new TypeError(`Option agent is for ws:// and wss://, and ${formatAddress(direct)} would go round it.`);
}

export function targetAt(address: Address, options: DialOptions): Target {
  return { url: formatAddress(address), address, dial: (signal) => dial(address, options, signal) };
}

export function duplexTarget({ duplex, url, host, port, agent }: NodeDialOptions & { url?: unknown }): Target {
  if ((url ?? host ?? port) !== undefined)
    throw new TypeError('Option duplex replaces url, host and port. Give one or the other.');
  if (agent) throw new TypeError('Option agent is for ws:// and wss://, and duplex would go round it.');
  return { url: 'duplex', dial: async () => new DuplexTransport(await duplex!()) };
}
