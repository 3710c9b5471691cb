import { Collector } from '../js-common/collector.js';
import { Outbox } from '../js-common/outbox.js';
import { plain } from '../js-common/payloads.js';
import { byName } from './connections.js';
import { routed } from './routes.js';

export function call(command) {
  const socket = byName.get(command.connection);
  const request = routed(command.route, command.data, command.tenant);
  const collector = new Collector(command);
  if (command.model === 'fire') socket.fireAndForget(request, collector);
  if (command.model === 'push') socket.metadataPush(request.metadata, collector);
  if (command.model === 'response') socket.requestResponse(request, collector);
  if (command.model === 'stream') collector.subscription = socket.requestStream(request, collector.credit, collector);
  if (command.model === 'channel') channel(socket, command, collector);
  return collector.done;
}

function channel(socket, { route, items: [first, ...rest], open }, collector) {
  const source = new Outbox();
  for (const item of rest) source.put(plain(item));
  if (!open) source.end();

  collector.subscription = socket.requestChannel(routed(route, first), collector.credit, false, {
    onNext: (payload, last) => collector.onNext(payload, last),
    onComplete: collector.onComplete,
    onError: collector.onError,
    request: (n) => source.request(n),
    cancel: () => source.cancel(),
  });
  source.sendTo(collector.subscription);
}
