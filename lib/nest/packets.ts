import { randomUUID } from 'node:crypto';
import type { Deserializer, ReadPacket, Serializer, WritePacket } from '@nestjs/microservices';
import { InOrder } from '../messaging/flow/in-order.js';
import { type Shape, withMethods } from '../messaging/options/check.js';
import { isRecord, RSocketRecord } from '../messaging/record.js';
import type { CallContext } from '../messaging/responder/route.js';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';
import { hide } from '../protocol/errors.js';
import { isThenable } from '../protocol/promises.js';

/**
 * Nest's hooks for its packets. RSocket has no packets, so they are made for the hooks and taken apart again. What a
 * serializer turns into something else travels whole, and the other end's deserializer gets it as it is. Channels and
 * errors don't pass through them. For a wire format, use `codecs`.
 */
export interface PacketOptions {
  serializer?: Serializer;
  deserializer?: Deserializer;
}

export const PACKET_OPTIONS: Shape<PacketOptions> = {
  serializer: withMethods('serialize'),
  deserializer: withMethods('deserialize'),
};

/** The metadata entry that marks data as a whole serialized packet. */
const WHOLE = 'message/x.nestjs-rsocket.packet';

export function isWholePacket(metadata: MetadataValues): boolean {
  return metadata[WHOLE] !== undefined;
}

/** The data to send for a request or a reply, which may be a record. A promise of it, if the serializer is async. */
export function serialize(
  serializer: Serializer,
  member: 'data' | 'response',
  value: unknown,
  rest: object,
): RSocketRecord | PromiseLike<RSocketRecord> {
  const { data, options } = isRecord(value) ? value : new RSocketRecord(value);
  const packet = { ...rest, [member]: data };
  const known = Object.keys(packet).sort().join();
  const toRecord = (result: unknown): RSocketRecord => {
    const isPacket = typeof result === 'object' && result !== null && Object.keys(result).sort().join() === known;
    if (isPacket) return new RSocketRecord(Reflect.get(result, member), options);
    return new RSocketRecord(result, { ...options, metadata: { ...options.metadata, [WHOLE]: '1' } });
  };
  const result: unknown = serializer.serialize(packet);
  return isThenable(result) ? result.then(toRecord) : toRecord(result);
}

export function packetId(): { id: string } {
  return { id: randomUUID() };
}

/** What the deserializer is to get. The mark is no longer listed, so that it is not passed on with the other entries. */
function packetOf(data: unknown, metadata: MetadataValues, plain: object): unknown {
  if (!isWholePacket(metadata)) return plain;
  hide(metadata, WHOLE, '1');
  return data;
}

async function deserialize<Packet>(deserializer: Deserializer, given: unknown, options?: object): Promise<Packet> {
  const packet: unknown = await deserializer.deserialize(given, options);
  if (packet === undefined || packet === null) throw new TypeError('The deserializer must return a packet.');
  return packet as Packet;
}

/** For each connection: its events, and each route's requests, that are still being deserialized. */
const queuesOf = new WeakMap<object, Map<string | undefined, InOrder>>();

/** Events settle in the order in which they came, as do a route's requests, however long an async deserializer takes. */
export function deserializeRequest(deserializer: Deserializer, data: unknown, context: CallContext): Promise<unknown> {
  const route = context.getRoute();
  const given = packetOf(data, context.getMetadata(), { pattern: route, data });
  const value = deserialize<ReadPacket>(deserializer, given, { channel: route }).then((packet) => packet.data);
  const key = context.getInteraction() === 'fire-and-forget' ? undefined : route;
  const queues = queuesOf.get(context.getPeer()) ?? new Map<string | undefined, InOrder>();
  const queue = queues.get(key) ?? new InOrder();
  queuesOf.set(context.getPeer(), queues.set(key, queue));
  const leaving = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
    if (queue.size === 0) queues.delete(key);
    settle(outcome);
  };
  return new Promise((resolve, reject) => queue.add(value, leaving(resolve), leaving(reject)));
}

export async function deserializeReply(
  deserializer: Deserializer,
  response: unknown,
  metadata: MetadataValues,
): Promise<unknown> {
  // No serializer has seen an empty item, or the metadata of a completion.
  if (response === undefined && !isWholePacket(metadata)) return undefined;
  const packet = await deserialize<WritePacket>(deserializer, packetOf(response, metadata, { response }));
  if (packet.err) throw packet.err;
  return packet.response;
}
