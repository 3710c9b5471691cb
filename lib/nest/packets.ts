import { randomUUID } from 'node:crypto';
import type { Deserializer, ReadPacket, Serializer, WritePacket } from '@nestjs/microservices';
import { type Shape, withMethods } from '../messaging/options/check.js';
import { isRecord, RSocketRecord } from '../messaging/record.js';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';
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

export async function deserializeRequest(
  deserializer: Deserializer,
  route: string,
  data: unknown,
  metadata: MetadataValues,
): Promise<unknown> {
  const given = isWholePacket(metadata) ? data : { pattern: route, data };
  return ((await deserializer.deserialize(given, { channel: route })) as ReadPacket).data;
}

export async function deserializeReply(
  deserializer: Deserializer,
  response: unknown,
  metadata: MetadataValues,
): Promise<unknown> {
  const packet = (await deserializer.deserialize(isWholePacket(metadata) ? response : { response })) as WritePacket;
  if (packet.err) throw packet.err;
  return packet.response;
}
