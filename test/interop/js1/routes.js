import codecs from 'rsocket-composite-metadata';
import core from 'rsocket-core';
import { UNBOUNDED } from '../js-common/collector.js';
import { event } from '../js-common/commands.js';
import { Outbox } from '../js-common/outbox.js';
import { routing, text } from '../js-common/payloads.js';
import { channel, response, stream } from '../js-common/routes.js';

export const { routed, routeOf, tenantOf } = routing(codecs);

// The published class loses its prototype, and the library then doesn't recognise its own error.
const customError = (code, message) =>
  Object.setPrototypeOf(new core.RSocketError(code, message), core.RSocketError.prototype);

function send(replies, credit, requester) {
  replies.request(credit);
  replies.sendTo(requester);
  return { request: (n) => replies.request(n), cancel: () => replies.cancel() };
}

export const responder = {
  fireAndForget: (payload) => event('fired', text(payload)),
  metadataPush: (metadata) => event('pushed', tenantOf({ metadata })),
  requestResponse(payload, requester) {
    try {
      const reply = response(routeOf(payload), payload, tenantOf, customError);
      if (reply) requester.onNext(reply, true);
      else requester.onComplete();
    } catch (error) {
      requester.onError(error);
    }
    return { cancel: () => {} };
  },
  requestStream: (payload, credit, requester) => send(stream(routeOf(payload), text(payload)), credit, requester),
  requestChannel(first, credit, last, requester) {
    const replies = new Outbox();
    const input = channel(replies, routeOf);
    if (!last) requester.request(UNBOUNDED);
    input.onNext(first, last);
    return { ...input, ...send(replies, credit, requester) };
  },
};
