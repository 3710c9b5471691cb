import { RSocketClient } from 'nestjs-rsocket/core';
import { startService } from '../resilience/service.js';
import { type Cut, TcpProxy } from '../support/proxy.js';
import { type Outcome, unmet } from './outcome.js';

const FRAGMENT_BYTES = 64;
/** Every item is longer than a fragment. */
const itemOf = (n: number) => `${n} `.padEnd(FRAGMENT_BYTES + (n % 150), String.fromCharCode(97 + (n % 26)));
/** Less than an item takes on the wire, both ways together. */
const ITEM_BYTES = 280;
/** RESUME and RESUME_OK. */
const HANDSHAKE_BYTES = { up: 63, down: 17 };

/** Numbered items go to a server that sends each back, so one check covers both directions. */
export async function soakCuts(items: number, cuts: number, random: () => number): Promise<Outcome> {
  const options = { resume: true, fragmentBytes: FRAGMENT_BYTES };
  const service = await startService(options);
  const proxy = await TcpProxy.to(service.url);
  const client = new RSocketClient({ url: proxy.url, ...options });
  const counts = { sent: 0, received: 0, lost: 0, duplicated: 0, damaged: 0, sessions: 0, resumptions: 0 };
  const made = { cuts: 0, cutsInHandshake: 0, cutsInReplay: 0 };
  client.on('connect', () => counts.sessions++);
  client.on('resume', () => counts.resumptions++);
  await client.connect();

  async function keepCutting() {
    const upTo = (bytes: number) => 1 + Math.floor(random() * bytes);
    let last: Cut | undefined;
    for (; made.cuts < cuts; made.cuts++) {
      const dice = random();
      if (last && dice < 0.1) {
        await proxy.cutAfter(upTo(HANDSHAKE_BYTES.up + HANDSHAKE_BYTES.down - 1));
        made.cutsInHandshake++;
      } else if (last && last.droppedBytes > 200 && dice < 0.4) {
        // What the last cut dropped is replayed first, but for a KEEPALIVE or two.
        const { direction, droppedBytes }: Cut = last;
        last = await proxy.cutAfter(HANDSHAKE_BYTES[direction] + upTo(droppedBytes / 2), direction);
        made.cutsInReplay++;
      } else {
        const share = (0.9 * (items - counts.received) * ITEM_BYTES) / (cuts - made.cuts);
        last = await proxy.cutAfter(upTo(Math.min(2, cuts - made.cuts) * share));
      }
    }
  }

  function* source() {
    while (counts.sent < items) yield itemOf(counts.sent++);
  }

  void keepCutting();
  let expected = 0;
  for await (const item of client.channel<string>('mirror', source())) {
    const n = parseInt(item);
    counts.received++;
    if (item !== itemOf(n)) counts.damaged++;
    if (n < expected) counts.duplicated++;
    else [counts.lost, expected] = [counts.lost + n - expected, n + 1];
  }
  counts.lost += items - expected;
  const figures = { ...counts, ...made };
  await client.close();
  await proxy.close();
  await service.app.close();
  return {
    figures,
    misses: unmet({
      'every item once and whole': counts.received === items && counts.lost + counts.duplicated + counts.damaged === 0,
      'every cut made': figures.cuts === cuts,
      'cuts in replay': figures.cutsInReplay > 0,
      'one session': counts.sessions === 1,
      'nothing logged': service.logs.length === 0,
    }),
  };
}
