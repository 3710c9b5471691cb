import type { Type } from '@nestjs/common';
import type { ClientRSocketOptions, ServerRSocketOptions } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { coreClient, coreServer } from '../support/core.js';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { routed } from '../support/raw-peer.js';

export const JSON_TYPE = 'application/json';
export const CBOR = 'application/cbor';

/** Our server, and a client that sends bytes as another library would. */
export async function calledByOther(controller: Type, dataMimeType: string, server: ServerRSocketOptions = {}) {
  const { url, logs } = await serve([controller], { server });
  const other = await coreClient(url, { dataMimeType, metadataMimeType: 'message/x.rsocket.composite-metadata.v0' });
  const ask = async (route: string, data: Uint8Array | string = '', metadata = routed(route)) =>
    Buffer.from((await other.requestResponse({ data, metadata }))!.data);
  return { ask, logs, other, url };
}

/** Our client, and another library that echoes. */
export async function callingOther(dataMimeType: string, options: ClientRSocketOptions = {}) {
  const got: string[] = [];
  const keep = ({ data }: { data: Uint8Array }) => (got.push(Buffer.from(data).toString('latin1')), { data });
  const { url } = await coreServer({
    requestResponse: keep,
    requestChannel(first, stream) {
      keep(first);
      stream.request(Infinity);
      return { onNext: keep, onComplete: () => stream.complete() };
    },
  });
  const logger = recordingLogger();
  const client = clientFor(url, { dataMimeType, logger, ...options });
  afterTest(() => client.close());
  return { client, got, logs: logger.lines };
}
