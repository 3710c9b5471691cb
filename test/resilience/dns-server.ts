import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { afterTest } from '../support/cleanup.js';

export interface Zone {
  [name: string]: { a?: string[]; srv?: { priority: number; port: number; name: string }[] };
}

const A = 1;
const SRV = 33;

const uint16s = (...values: number[]) => Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));
const labels = (name: string) => Buffer.from([...name.split('.'), ''].flatMap((l) => [l.length, ...Buffer.from(l)]));

/** A DNS server on loopback that answers from `zone`, and a resolver that asks nobody else. */
export async function dnsServer(zone: Zone) {
  const socket = createSocket('udp4');
  const state = { queries: 0, isFailing: false };
  socket.on('message', (query, { port, address }) => {
    state.queries++;
    const parts: string[] = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1) parts.push(query.toString('latin1', at + 1, at + 1 + query[at]));
    const type = query.readUInt16BE(at + 1);
    const entry = state.isFailing ? undefined : zone[parts.join('.').toLowerCase()];
    const records = [
      ...((type === A && entry?.a) || []).map((ip) => Buffer.from(ip.split('.').map(Number))),
      ...((type === SRV && entry?.srv) || []).map((s) =>
        Buffer.concat([uint16s(s.priority, 0, s.port), labels(s.name)]),
      ),
    ];
    // The name is a pointer to the question's, and a lifetime of zero keeps answers out of the resolver's cache.
    const answers = records.flatMap((data) => [uint16s(0xc00c, type, 1, 0, 0, data.length), data]);
    const header = uint16s(query.readUInt16BE(0), entry ? 0x8180 : 0x8183, 1, records.length, 0, 0);
    socket.send(Buffer.concat([header, query.subarray(12, at + 5), ...answers]), port, address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${socket.address().port}`]);
  afterTest(() => {
    resolver.cancel();
    socket.close();
  });
  return Object.assign(state, { resolver });
}
