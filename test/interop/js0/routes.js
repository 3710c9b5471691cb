import core from 'rsocket-core';
import { Flowable, Single } from 'rsocket-flowable';
import { UNBOUNDED } from '../js-common/collector.js';
import { event } from '../js-common/commands.js';
import { Outbox } from '../js-common/outbox.js';
import { routing, text } from '../js-common/payloads.js';
import { channel, response, stream } from '../js-common/routes.js';

export const { routed, routeOf, tenantOf } = routing(core);

export function flowable(outbox) {
  return new Flowable((subscriber) => {
    subscriber.onSubscribe({ request: (n) => outbox.request(n), cancel: () => outbox.cancel() });
    outbox.sendTo(subscriber);
  });
}

const customError = (code, message) => Object.assign(new Error(message), { code, source: { code, message } });

export const responder = {
  fireAndForget: (payload) => event('fired', text(payload)),
  metadataPush(payload) {
    event('pushed', tenantOf(payload));
    return Single.of(undefined);
  },
  requestResponse(payload) {
    try {
      return Single.of(response(routeOf(payload), payload, tenantOf, customError) ?? { data: null });
    } catch (error) {
      return Single.error(error);
    }
  },
  requestStream: (payload) => flowable(stream(routeOf(payload), text(payload))),
  requestChannel(input) {
    const replies = new Outbox();
    input.subscribe({ ...channel(replies, routeOf), onSubscribe: (subscription) => subscription.request(UNBOUNDED) });
    return flowable(replies);
  },
};
