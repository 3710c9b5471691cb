// A server, or all the clients, of one contender.
import { cpuMicroseconds, expose, retainedBytes } from '../support/process.js';
import { startRedis } from '../support/broker.js';
import { freePort } from '../support/nest-app.js';
import { CONTENDERS } from './contenders.js';

/** 200 bytes as JSON. */
const messageOf = (n) => ({ n: 1e6 + n, room: 'news', text: 'words '.repeat(27).padEnd(163, '.') });

let server;
let published = 0;
let received = 0;
let waiter;

function subscribe(name, url) {
  let next;
  return CONTENDERS[name].subscribe(url, ({ n }) => {
    if (n !== (next ?? n)) throw new Error(`Message ${n} came in place of ${next}.`);
    next = n + 1;
    if (++received === waiter?.count) waiter.resolve();
  });
}

expose({
  cpu: cpuMicroseconds,
  retained: retainedBytes,
  async redis() {
    const port = await freePort();
    await startRedis(port);
    return `redis://127.0.0.1:${port}`;
  },
  async serve(name, redisUrl) {
    server = await CONTENDERS[name].serve(redisUrl);
    return server.url;
  },
  publish(count) {
    for (let n = 0; n < count; n++) server.publish(messageOf(published++));
  },
  async subscribe(name, urls, count) {
    for (let done = 0; done < count; done += 100)
      await Promise.all(Array.from({ length: 100 }, (_, n) => subscribe(name, urls[n % urls.length])));
  },
  /** Resolves when so many messages have arrived in all. */
  receive: (count) => received < count && new Promise((resolve) => (waiter = { count, resolve })),
});
