import { Collector } from '../js-common/collector.js';
import { Outbox } from '../js-common/outbox.js';
import { plain, text } from '../js-common/payloads.js';
import { byName } from './connections.js';
import { flowable, routed } from './routes.js';

export async function call(command) {
  const socket = byName.get(command.connection);
  const request = routed(command.route, command.data, command.tenant);
  switch (command.model) {
    case 'fire':
      return socket.fireAndForget(request);
    case 'push':
      return settled(socket.metadataPush(request));
    case 'response':
      return [text(await settled(socket.requestResponse(request)))];
    case 'stream':
      return collect(socket.requestStream(request), command);
    default:
      return collect(socket.requestChannel(source(command)), command);
  }
}

function settled(single) {
  return new Promise((onComplete, onError) => single.subscribe({ onComplete, onError }));
}

function source({ route, items: [first, ...rest], open }) {
  const outbox = new Outbox();
  outbox.put(routed(route, first));
  for (const item of rest) outbox.put(plain(item));
  if (!open) outbox.end();
  return flowable(outbox);
}

function collect(replies, command) {
  const collector = new Collector(command);
  replies.subscribe({
    onSubscribe(subscription) {
      collector.subscription = subscription;
      subscription.request(collector.credit);
    },
    onNext: (payload) => collector.onNext(payload),
    onComplete: collector.onComplete,
    onError: collector.onError,
  });
  return collector.done;
}
