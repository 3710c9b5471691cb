import {
  type CallOptions,
  type ClientRSocket,
  type MetadataValues,
  RSocketException,
  type RSocketPeer,
} from 'nestjs-rsocket';
import { concat, lastValueFrom, NEVER, type Observable, take, toArray } from 'rxjs';
import type { Call, Outcome } from '../harness/contract.js';

export type Requester = ClientRSocket | RSocketPeer;

export async function makeCall(requester: Requester, call: Call, metadata: MetadataValues): Promise<unknown[]> {
  const replies = start(requester, call, call.tenant ? { ...metadata, tenant: call.tenant } : metadata);
  return lastValueFrom(replies.pipe(take(call.take ?? Infinity), toArray()));
}

export function describeError(error: unknown): Outcome {
  if (!(error instanceof RSocketException)) throw error;
  return { error: { message: error.message, code: error.errorCode } };
}

function start(requester: Requester, call: Call, metadata: MetadataValues): Observable<unknown> {
  const { route, data, items = [] } = call;
  const options: CallOptions = {
    metadata,
    auth: call.auth,
    prefetch: call.credit,
    as: call.decoded ? undefined : 'text',
    params: call.params && named(route, call.params),
  };
  switch (call.model) {
    case 'fire':
      return requester.emit(route, data, options);
    case 'push':
      return requester.pushMetadata(metadata, { route });
    case 'response':
      return requester.request(route, data, options);
    case 'stream':
      return requester.stream(route, data, options);
    case 'channel':
      return requester.channel(route, call.open ? concat(items, NEVER) : items, options);
  }
}

/** Spring fills a route's variables by position, and this library by name. */
function named(route: string, values: unknown[]): CallOptions['params'] {
  const names = [...route.matchAll(/{(\w+)}/g)].map(([, name]) => name);
  return Object.fromEntries(names.map((name, index) => [name, String(values[index])]));
}
