// Each load runs against a contender's driver for about `ms`, checks every reply, and gives the number of messages.
import { randomBytes } from 'node:crypto';
import { lastValueFrom } from 'rxjs';
import { checker, sampler } from './support/samples.js';

const STREAM_ITEMS = 50_000;
const EVENT_BATCH = 1000;
const MEBIBYTE = randomBytes(1024 * 1024);
const sample = sampler();
const check = checker();

function fail(error) {
  throw error instanceof Error ? error : new Error(JSON.stringify(error));
}

/** An observer for one call after another, each of which must have exactly one reply. */
function expectOneReply(verify, done) {
  let replies = 0;
  return {
    next(reply) {
      replies++;
      verify(reply);
    },
    error: fail,
    complete() {
      if (replies !== 1) fail(`A call had ${replies} replies.`);
      replies = 0;
      done();
    },
  };
}

function closedLoop(driver, ms, { inFlight, route }, request, verify) {
  return new Promise((resolve) => {
    const latencies = [];
    const deadline = performance.now() + ms;
    let messages = 0;
    let running = inFlight;
    for (let lane = 0; lane < inFlight; lane++) {
      const own = driver.connections?.[lane] ?? driver;
      const current = { n: 0, started: 0 };
      const call = (now) => {
        current.started = now;
        own.call(request((current.n = messages++)), observer, route);
      };
      const observer = expectOneReply(
        (reply) => verify(reply, current.n),
        () => {
          const now = performance.now();
          latencies.push(now - current.started);
          if (now < deadline) call(now);
          else if (--running === 0) resolve({ messages, latencies });
        },
      );
      call(performance.now());
    }
  });
}

/** So that no contender is measured in a process that has seen only a few shapes. */
export async function everyShape(driver, ms) {
  for (const kind of ['small', 'document']) await calls(driver, ms / 2, { kind, inFlight: 32 });
  return {};
}

export function calls(driver, ms, options) {
  return closedLoop(driver, ms, options, sampler(options.kind), checker(options.kind, driver.isLossy));
}

export function bytes(driver, ms, options) {
  const verify = (reply) => {
    let at = 0;
    const isSame = (Array.isArray(reply) ? reply : [reply]).every((part) =>
      part.equals(MEBIBYTE.subarray(at, (at += part.length))),
    );
    if (!isSame || at !== MEBIBYTE.length) fail('The bytes came back changed.');
  };
  return closedLoop(driver, ms, options, () => MEBIBYTE, verify);
}

/** Calls at a fixed rate. Latency counts from when a call was due, so a stalled client hides nothing. */
export function paced(driver, ms, { perSecond }) {
  return new Promise((resolve) => {
    const latencies = [];
    const messages = Math.round((perSecond * ms) / 1000);
    const start = performance.now();
    let sent = 0;
    const tick = () => {
      const now = performance.now();
      for (let due; sent < messages && (due = start + (sent * 1000) / perSecond) <= now;) {
        const n = sent++;
        const done = () => latencies.push(performance.now() - due) === messages && resolve({ messages, latencies });
        driver.call(
          sample(n),
          expectOneReply((reply) => check(reply, n), done),
        );
      }
      if (sent < messages) setTimeout(tick, 1);
    };
    tick();
  });
}

async function streams(ms, readOne) {
  let messages = 0;
  for (const deadline = performance.now() + ms; performance.now() < deadline; messages += STREAM_ITEMS) {
    const count = await readOne();
    if (count !== STREAM_ITEMS) fail(`A stream had ${count} items.`);
  }
  return { messages };
}

async function readAll(items) {
  let n = 0;
  for await (const item of items) check(item, n++);
  return n;
}

export function observable(driver, ms, { kind = 'small' }) {
  const verify = checker(kind, driver.isLossy);
  const readOne = (resolve) => {
    let n = 0;
    driver.feed(
      { count: STREAM_ITEMS, kind },
      { next: (item) => verify(item, n++), error: fail, complete: () => resolve(n) },
    );
  };
  return streams(ms, () => new Promise(readOne));
}

export function generator({ client }, ms) {
  return streams(ms, () => readAll(client.stream('generate', { count: STREAM_ITEMS })));
}

/** An item counts once, although it travels both ways. */
export function channel({ client }, ms) {
  function* samples() {
    for (let n = 0; n < STREAM_ITEMS; n++) yield sample(n);
  }
  return streams(ms, () => readAll(client.channel('mirror', samples())));
}

/** Two batches are under way at a time. The run ends when the handler has counted every event. */
export async function events({ client }, ms) {
  const handled = async () => (await lastValueFrom(client.send('handled', {}))).count;
  const before = await handled();
  let sent = before;
  let previous;
  for (const deadline = performance.now() + ms; performance.now() < deadline;) {
    for (let n = 0; n < EVENT_BATCH; n++) client.emit('event', sample(sent++));
    const barrier = handled();
    await previous;
    previous = barrier;
  }
  await previous;
  const after = await handled();
  if (after !== sent) fail(`${sent - after} events were lost.`);
  return { messages: after - before };
}
