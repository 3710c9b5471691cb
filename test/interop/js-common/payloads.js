import { Buffer } from 'node:buffer';

const ROUTING = 'message/x.rsocket.routing.v0';
const TENANT = 'message/x.tenant';

export const MIME_TYPES = {
  dataMimeType: 'application/json',
  metadataMimeType: 'message/x.rsocket.composite-metadata.v0',
};

export const plain = (data) => ({ data: Buffer.from(data) });
export const text = (payload) => payload.data?.toString() ?? '';

/** Reads and writes routes with the given version's own metadata codecs. */
export function routing(codecs) {
  // In 1.0.0-alpha.3 an entry with a custom MIME type has it under `type`.
  const entry = (payload, mimeType) =>
    [...codecs.decodeCompositeMetadata(payload.metadata)].find((it) => (it.mimeType ?? it.type) === mimeType).content;

  return {
    routed(route, data = '', tenant) {
      const entries = [[codecs.WellKnownMimeType.fromString(ROUTING), codecs.encodeRoute(route)]];
      if (tenant) entries.push([TENANT, Buffer.from(tenant)]);
      return { ...plain(data), metadata: codecs.encodeCompositeMetadata(entries) };
    },
    routeOf: (payload) => [...codecs.decodeRoutes(entry(payload, ROUTING))][0],
    tenantOf: (payload) => entry(payload, TENANT).toString(),
  };
}
