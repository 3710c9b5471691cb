import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** `'up'` is from the client to the server. */
export type Direction = 'up' | 'down';

export interface Cut {
  readonly direction: Direction;
  /** At least this many bytes had been sent in that direction, and did not get through. */
  readonly droppedBytes: number;
}

interface Pair {
  readonly client: Socket;
  readonly server: Socket;
  /** Directions in which bytes, and the news that a socket has closed, vanish. */
  readonly swallows: Set<Direction>;
  isCut: boolean;
}

/** A bad network between a client and a server on loopback. It needs no Jest; the caller closes it. */
export class TcpProxy {
  /** The target's URL, with the proxy's port. */
  url = '';
  /** Connections that have arrived, refused ones included. */
  arrivals = 0;
  /** While true, new connections are closed at once. */
  refuses = false;
  /** For each connection and direction. */
  bytesPerSecond = Infinity;
  /** Bytes that have got through. */
  readonly passed = { up: 0, down: 0 };
  private readonly pairs = new Set<Pair>();
  private readonly listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => this.join(client));
  private fuse: { bytes: number; direction: Direction | undefined; onCut: (cut: Cut) => void } | undefined;

  /** @param target Where new connections go. It may be changed. */
  private constructor(public target: string) {}

  static async to(target: string) {
    const proxy = new TcpProxy(target);
    await once(proxy.listener.listen(0, '127.0.0.1'), 'listening');
    proxy.url = target.replace(/:\d+/, `:${(proxy.listener.address() as AddressInfo).port}`);
    return proxy;
  }

  /** Connections of which at least one side is open. */
  get connections() {
    return this.pairs.size;
  }

  /** Drops every connection now, with whatever is under way. */
  cut() {
    for (const { client, server } of this.pairs) for (const socket of [client, server]) socket.destroy();
  }

  /** Passes exactly this many more bytes, and then drops the connection that carried the last of them. */
  cutAfter(bytes: number, direction?: Direction) {
    return new Promise<Cut>((onCut) => (this.fuse = { bytes, direction, onCut }));
  }

  /** The present connections stay open, but nothing gets through any more. Later ones work. */
  blackHole(...directions: Direction[]) {
    for (const { swallows } of this.pairs) {
      for (const direction of directions.length > 0 ? directions : (['up', 'down'] as const)) swallows.add(direction);
    }
  }

  /** Delays what the server sends on the earliest connection, until the function that it gives is called. */
  holdFirstReplies() {
    const [{ client }] = this.pairs;
    client.cork();
    return () => client.uncork();
  }

  /** Drops the clients' side alone, so that the server goes on believing in its transport. */
  cutClientSide() {
    this.blackHole();
    for (const { client } of this.pairs) client.destroy();
  }

  async close() {
    this.cut();
    await new Promise((resolve) => this.listener.close(resolve));
  }

  private join(client: Socket) {
    this.arrivals++;
    if (this.refuses) return void client.destroy();
    const port = Number(/:(\d+)/.exec(this.target)![1]);
    const server = connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true });
    const pair: Pair = { client, server, swallows: new Set(), isCut: false };
    this.pairs.add(pair);
    this.forward(pair, client, server, 'up');
    this.forward(pair, server, client, 'down');
  }

  private forward(pair: Pair, from: Socket, to: Socket, direction: Direction) {
    let pause: NodeJS.Timeout | undefined;
    const goOn = () => pause || to.writableNeedDrain || from.resume();
    to.on('drain', goOn);
    from.on('error', () => undefined);
    from.on('end', () => (pair.swallows.has(direction) ? from.destroy() : to.end()));
    from.on('close', () => {
      clearTimeout(pause);
      if (!pair.swallows.has(direction)) to.destroySoon();
      if (to.destroyed) this.pairs.delete(pair);
    });
    from.on('data', (chunk: Buffer) => {
      if (pair.isCut || pair.swallows.has(direction)) return;
      // A throttled link passes a small part at a time, so that it is slow without being silent.
      const part = chunk.subarray(0, Math.ceil(this.bytesPerSecond / 100));
      const { fuse } = this;
      if (fuse && (fuse.direction ?? direction) === direction && (fuse.bytes -= part.length) <= 0) {
        this.fuse = undefined;
        pair.isCut = true;
        to.write(part.subarray(0, part.length + fuse.bytes), () => from.destroy());
        return fuse.onCut({ direction, droppedBytes: -fuse.bytes });
      }
      this.passed[direction] += part.length;
      if (!to.write(part)) from.pause();
      if (this.bytesPerSecond === Infinity) return;
      from.pause();
      if (part.length < chunk.length) from.unshift(chunk.subarray(part.length));
      pause = setTimeout(() => ((pause = undefined), goOn()), (part.length / this.bytesPerSecond) * 1000);
    });
  }
}
