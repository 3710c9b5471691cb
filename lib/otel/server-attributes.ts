import type { Attributes } from '@opentelemetry/api';
import type { ObservedCall } from '../messaging/telemetry.js';

/** A name of at most 255 characters or an IPv6 address in brackets, and perhaps a port. */
const HOST_HEADER = /^(?:\[([\da-f:.]{2,45})\]|([\w.-]{1,255}))(?::(\d{1,5}))?$/i;

/** The server as the client named it. The conventions rule out what only the network or DNS could tell. */
export function serverAttributes({ server, headers }: ObservedCall): Attributes | undefined {
  if (server) return named(server.scheme === 'unix' ? server.path : (server.serverName ?? server.host), server.port);
  const parts = typeof headers?.host === 'string' && HOST_HEADER.exec(headers.host);
  return parts ? named(parts[1] ?? parts[2], Number(parts[3])) : undefined;
}

function named(address: string, port: number): Attributes {
  return port ? { 'server.address': address, 'server.port': port } : { 'server.address': address };
}
