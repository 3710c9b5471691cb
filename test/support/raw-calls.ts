import { connect, type ConnectOptions, encodeComposite, encodeRouting, MimeType } from 'nestjs-rsocket/core';
import { afterTest } from './cleanup.js';

export type Entry = [mimeType: string, content: string | Uint8Array];

export const composite = (...entries: Entry[]) =>
  encodeComposite(entries.map(([mimeType, content]) => ({ mimeType, content })));

export const routed = (route: string, ...entries: Entry[]) =>
  composite([MimeType.ROUTING, encodeRouting(route)], ...entries);

/** A connection that says nothing of being this library, and sends exactly the bytes that a test gives it. */
export async function foreignConnection(url: string, options: ConnectOptions = {}) {
  const defaults = { dataMimeType: MimeType.JSON, metadataMimeType: MimeType.COMPOSITE };
  const connection = await connect({ url, ...defaults, ...options });
  afterTest(() => connection.close(0));
  /** The data of the reply, as text. */
  const ask = async (metadata: string | Uint8Array | undefined, data?: string | Uint8Array) => {
    const reply = await connection.requestResponse({
      metadata: typeof metadata === 'string' ? routed(metadata) : metadata,
      data,
    });
    return reply && Buffer.from(reply.data).toString();
  };
  return { connection, ask };
}
