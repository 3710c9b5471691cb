import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  connect,
  listen,
  type Payload,
  type RSocketConnection,
  type RSocketError,
  type RSocketResponder,
  type RSocketStream,
} from 'nestjs-rsocket/core';
import { HANG_MS } from './hang.js';
import { End, isItem, itemOf } from './model-call.js';
import { Network } from './network.js';
import { count, type Random, type Tally } from './random.js';

/** Two connections that call each other at random, over a link that is chunked and cut at random. */
export async function runConnectionModel(random: Random, tally: Tally, resume: boolean) {
  const broken: string[] = [];
  const check = (holds: unknown, rule: string) => void (holds || broken.push(rule));
  const logger = { warn: (line: string) => check(isLost, line), error: (line: string) => broken.push(line) };
  const ends: End[] = [];
  const requesters = new Map<number, End>();
  const started = new Set<number>();
  const events: number[] = [];
  let nextId = 0;
  let unsettled = 0;
  let isLost = false;

  function idOf(request: Payload) {
    const id = parseInt(Buffer.from(request.data.subarray(0, 10)).toString());
    check(isItem(request, id, 0) && !started.has(id), 'a request arrives whole and once');
    started.add(id);
    return id;
  }

  const answer = (isChannel: boolean) => (request: Payload, stream: RSocketStream) => {
    const end = new End(idOf(request), false, isChannel, check, () => isLost);
    end.stream = stream;
    end.other = requesters.get(end.id)!;
    ends.push((end.other.other = end));
    return end;
  };
  const responder: RSocketResponder = {
    fireAndForget: idOf,
    requestResponse(request) {
      const reply = itemOf(idOf(request), 1);
      return random.oneIn(2) ? reply : nextTurn(reply);
    },
    requestStream: answer(false),
    requestChannel: answer(true),
  };

  function open(connection: RSocketConnection) {
    const id = nextId++;
    const kind = random.pick(['event', 'response', 'stream', 'channel', 'channel']);
    count(tally, 'model calls');
    if (kind === 'event' || kind === 'response') {
      if (kind === 'event') events.push(id);
      const call = kind === 'event' ? connection.fireAndForget(itemOf(id, 0)) : respond(connection, id);
      unsettled++;
      const failed = (error: RSocketError) => check(isLost, `nothing fails without a cause (${error.message})`);
      return void call.catch(failed).finally(() => unsettled--);
    }
    const end = new End(id, true, kind === 'channel', check, () => isLost);
    requesters.set(id, end);
    ends.push(end);
    end.granted = 1 + random.size(6);
    end.stream = connection[kind === 'channel' ? 'requestChannel' : 'requestStream'](itemOf(id, 0), end.granted, end);
  }

  async function respond(connection: RSocketConnection, id: number) {
    check(isItem((await connection.requestResponse(itemOf(id, 0)))!, id, 1), 'a response answers its own request');
  }

  const options = () => ({
    logger,
    fragmentBytes: random.pick([undefined, 64, 100, 5000]),
    resume: resume && { bufferBytes: random.pick([500, 20_000, 1 << 24]) },
  });
  const connections: RSocketConnection[] = [];
  const server = await listen({ url: [], ...options() }, (connection) => (connections.push(connection), responder));
  const network = new Network(random, server.accept);

  async function runUntil(goal: string, isReached: () => unknown, eachTurn?: () => void) {
    for (const deadline = Date.now() + HANG_MS; broken.length === 0 && !isReached(); await nextTurn()) {
      check(Date.now() < deadline, `it never happened that ${goal}`);
      eachTurn?.();
      network.move(1 << 20);
    }
  }

  const connecting = connect({ duplex: network.dial, responder, ...options() }).then((end) => connections.push(end));
  await Promise.all([connecting, runUntil('the client connected', () => connections.length === 2)]);

  const lastStep = 100 + random.below(400);
  const lossAt = !resume && random.oneIn(2) ? random.below(lastStep) : -1;
  for (let step = 0; step < lastStep; step++) {
    const choice = random.below(100);
    if (step === lossAt || (resume && choice === 0)) {
      await cut();
    } else if (choice < 10) open(random.pick(connections));
    else if (choice < 70) ends.at(-1 - random.size(ends.length))?.act(random);
    else network.move(100_000);
    if (random.oneIn(3)) await nextTurn();
  }

  async function cut() {
    isLost = !resume;
    count(tally, 'model cuts');
    network.cut(resume && random.oneIn(3));
    // Without the wait, the remaining steps would all be taken before the first attempt to resume.
    if (resume && !random.oneIn(4)) await runUntil('the client dialled again', () => network.openEnds > 0);
  }

  const hasEnded = (end: End) => end.isDone || end.hasFailed;
  await runUntil(
    'every call ended',
    () => unsettled === 0 && ends.every(hasEnded) && connections.every(({ openStreams }) => openStreams === 0),
    () => ends.forEach((end) => end.finish()),
  );
  await runUntil('every event arrived', () => isLost || events.every((id) => started.has(id)));
  for (const { received } of ends) count(tally, 'model items', received);

  let isClosed = false;
  const closing = connections[1]
    .close()
    .then(server.close)
    .then(() => (isClosed = true));
  await runUntil('both ends closed their transports', () => isClosed && network.openEnds === 0);
  network.cut();
  await closing;
  assert.equal([...new Set(broken)].join('\n'), '');
}
