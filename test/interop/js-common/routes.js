import { clearInterval, setInterval } from 'node:timers';
import { event } from './commands.js';
import { Outbox } from './outbox.js';
import { plain, text } from './payloads.js';

/** The reply of a request-response route, or nothing. */
export function response(route, payload, tenantOf, customError) {
  switch (route) {
    case 'echo':
      return plain(text(payload));
    case 'size':
      return plain(String(payload.data?.length ?? 0));
    case 'empty':
      return undefined;
    case 'tenant':
      return plain(tenantOf(payload));
    case 'fail':
      throw new Error(text(payload));
    case 'fail.custom':
      throw customError(0x301, text(payload));
    default:
      throw new Error(`no route ${route}`);
  }
}

export function stream(route, data) {
  const replies = new Outbox();
  if (route === 'count') {
    for (let n = 1; n <= Number(data); n++) replies.put(plain(String(n)));
    replies.end();
  } else if (route === 'ticks') {
    const timer = setInterval(() => replies.put(plain(data)), 5);
    replies.onCancel = () => {
      clearInterval(timer);
      event('cancelled', data);
    };
  } else {
    replies.end(new Error(route === 'fail.stream' ? data : `no route ${route}`));
  }
  return replies;
}

/** The subscriber to a channel's input, whose first payload names the route. */
export function channel(replies, routeOf) {
  const seen = [];
  let route;
  return {
    onNext(payload, last) {
      route ??= routeOf(payload);
      seen.push(text(payload));
      if (route === 'hold') replies.onCancel = () => event('cancelled', seen[0]);
      if (route === 'each' || (route !== 'join' && seen.length === 1)) replies.put(plain(text(payload)));
      if (route === 'first') replies.end();
      if (last) this.onComplete();
    },
    onComplete() {
      if (route === 'join') replies.put(plain(seen.join('+')));
      if (route === 'first') event('drained', seen.join('+'));
      replies.end();
    },
    onError: () => {},
  };
}

/** Refuses an intruder, and returns the name of anyone else. */
export function admit(setup) {
  const name = text(setup);
  if (name.startsWith('intruder')) throw new Error('not welcome');
  return name;
}
