import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { RSocketClient } from 'nestjs-rsocket/core';
import { firstValueFrom } from 'rxjs';
import { startFuzzApp } from './fuzz-app.js';
import { withoutHanging } from './hang.js';
import { Network } from './network.js';
import { count, type Random, type Tally } from './random.js';

const limits = { maxBufferedBytes: 100_000 };

/** Slow readers at both ends, whose credit covers many times `maxBufferedBytes`. No call may fail for that. */
export async function startCreditModel() {
  const app = await startFuzzApp({ url: [], limits, resume: true });

  async function run(random: Random, tally: Tally) {
    const resume = random.oneIn(2);
    const network = new Network(random, (duplex) => app.server.accept(duplex));
    const client = new RSocketClient({ duplex: network.dial, limits, resume, fragmentBytes: random.pick([500, 1e6]) });
    let cuts = 0;
    let mover = setImmediate(function move() {
      if (cuts > 0 && random.oneIn(20) && cuts--) network.cut();
      network.move(200_000);
      mover = setImmediate(move);
    });

    async function call() {
      const sizes = Array.from({ length: 1 + random.below(60) }, () => random.below(20_000));
      let indexes: number[] = [];
      if (random.oneIn(2)) {
        const items = sizes.map((size, index) => `${index};`.padEnd(size));
        indexes = await firstValueFrom(client.channel<number[]>('upload', items));
      } else {
        const prefetch = random.pick([undefined, 1, 7, 1000]);
        for await (const item of client.stream<string>('download', sizes, { prefetch })) {
          indexes.push(parseInt(item));
          for (let turns = random.size(12); turns > 0; turns--) await nextTurn();
        }
      }
      assert.equal(String(indexes), String([...sizes.keys()]));
      count(tally, 'items read slowly', sizes.length);
    }

    try {
      await client.connect();
      cuts = resume ? random.below(4) : 0;
      await withoutHanging(Promise.all(Array.from({ length: 1 + random.below(5) }, call)));
      cuts = 0;
      await firstValueFrom(client.request('echo', 1));
    } finally {
      await client.close();
      clearImmediate(mover);
      network.cut();
    }
    assert.equal(app.state.errors.splice(0).join('\n'), '');
  }

  return { run, close: app.close };
}
