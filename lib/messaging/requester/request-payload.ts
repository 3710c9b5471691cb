import type { PayloadInit } from '../../frames/frame.js';
import type { CallOptions } from '../record.js';
import { expandRoute } from '../routing/expand-route.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import type { Wire } from '../wire/wire.js';

/** What a request says beside the options of its call. */
export interface RequestExtras {
  /** Those of a channel's first item, which travels in the request. */
  readonly item: CallOptions | undefined;
  /** Telemetry's entries, which replace the caller's of the same names. */
  readonly added: MetadataValues | undefined;
  readonly timeLeftMs: number | undefined;
}

/** Throws if the route, the data or an entry can't be sent. */
export function encodeRequest(
  wire: Wire,
  pattern: string,
  data: unknown,
  options: CallOptions,
  { item, added, timeLeftMs }: RequestExtras,
): PayloadInit {
  const { params, auth, after, metadata, mimeType } = options;
  return wire.encode(
    data,
    {
      route: params ? expandRoute(pattern, params, wire.logger) : pattern,
      auth,
      timeLeftMs,
      cursor: after || undefined,
      keepsCursors: after === '',
      resubscribes: Boolean(options.resubscribe),
      values: added || item ? { ...metadata, ...item?.metadata, ...added } : metadata,
      mimeType: item?.mimeType ?? mimeType,
      encodeStrings: item?.encodeStrings ?? options.encodeStrings,
      accept: options.accept ?? (mimeType ? [mimeType, wire.dataFormat.mimeType] : undefined),
    },
    pattern,
  );
}
