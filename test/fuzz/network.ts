import { Duplex } from 'node:stream';
import type { Random } from './random.js';

/** One direction of a link: bytes in flight, and a writer that waits while too many are. */
interface Lane {
  chunks: Buffer[];
  bytes: number;
  release?: () => void;
  isEnded?: boolean;
}

/** Links in memory whose bytes move only when told to, in pieces of any size. */
export class Network {
  private links: { ends: Duplex[]; lanes: Lane[] }[] = [];
  private readonly capacity: number;

  constructor(
    private readonly random: Random,
    private readonly accept: (duplex: Duplex) => void,
  ) {
    this.capacity = random.pick([1, 1000, 100_000]);
  }

  readonly dial = () => {
    const lanes: Lane[] = [0, 1].map(() => ({ chunks: [], bytes: 0 }));
    const ends = lanes.map(
      (lane) =>
        new Duplex({
          highWaterMark: this.capacity,
          read() {},
          write(chunk: Buffer, _encoding, done) {
            lane.chunks.push(chunk);
            lane.bytes += chunk.length;
            lane.release = done;
          },
          final(done) {
            lane.isEnded = true;
            done();
          },
          destroy(error, done) {
            lane.isEnded = true;
            done(error);
          },
        }),
    );
    this.links.push({ ends, lanes });
    this.accept(ends[1]);
    return ends[0];
  };

  get openEnds() {
    return this.links.flatMap(({ ends }) => ends).filter((end) => !end.destroyed).length;
  }

  /** Moves up to about `maxBytes` in each direction. */
  move(maxBytes: number) {
    for (const { ends, lanes } of this.links) {
      lanes.forEach((lane, from) => this.moveLane(lane, ends[1 - from], this.random.size(maxBytes)));
    }
  }

  /** Loses all that is in flight. With `halfDead`, the server's end does not notice. */
  cut(halfDead = false) {
    for (const { ends } of this.links.splice(0)) {
      ends[0].destroy();
      if (!halfDead) ends[1].destroy();
    }
  }

  private moveLane(lane: Lane, to: Duplex, budget: number) {
    while (budget > 0 && !to.isPaused()) {
      if (lane.bytes < this.capacity) this.release(lane);
      const first = lane.chunks.shift();
      if (!first) break;
      const size = Math.min(first.length, budget, this.random.oneIn(3) ? 1 + this.random.below(9) : Infinity);
      if (size < first.length) lane.chunks.unshift(first.subarray(size));
      lane.bytes -= size;
      budget -= size;
      if (!to.destroyed) to.push(first.subarray(0, size));
    }
    if (lane.isEnded && lane.bytes === 0) to.push(null);
  }

  private release(lane: Lane) {
    const { release } = lane;
    lane.release = undefined;
    release?.();
  }
}
